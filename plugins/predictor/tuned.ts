import * as z from "zod/mini";
import {
  definePlugin,
  InputError,
  list,
  number,
  optional,
  type PluginFactory,
  required,
  type Term,
} from "../../plugin.ts";

/** The options of {@link tuned}. */
export interface TunedOptions {
  /** The level of the first model call. Default: the grid's first. */
  readonly opening?: number;
  /** The level at which each step ends. A grid with other levels is refused. */
  readonly levels: readonly number[];
  /** For the input of each call, and then for the result: the weight of the start, and of each estimate so far. */
  readonly weights: readonly (readonly number[])[];
  /** Digests of the model and the guidance that it was fitted to. Others draw a warning. */
  readonly fittedTo?: Readonly<Record<string, string>>;
}

/**
 * A multistep solver whose weights were fitted to one model on one grid. `tune`, from `@halfstep/diffusion/studies`,
 * writes its options.
 *
 * One evaluation per step. It has no order of convergence, since it runs on its own grid alone.
 */
export const tuned: PluginFactory<"predictor", TunedOptions> = definePlugin({
  role: "predictor",
  type: "tuned",
  summary: "Weights that tune fitted to one model and grid",
  options: z.strictObject({
    opening: optional(number({ above: 0 }), "The level of the first call"),
    levels: required(list(number(), { min: 1 }), "Where each step ends"),
    weights: required(list(list(number())), "Each state's weights of the start and the estimates"),
    fittedTo: optional(z.record(z.string(), z.string()), "Digests of the model and the guidance"),
  }).check(z.refine(
    ({ weights, levels }) => weights.length === levels.length + 1 && weights.every((row, i) => row.length === i + 1),
    '"weights" needs rows of 1, 2, 3 and so on, one more than "levels" has',
  )),
  create: ({ weights, levels, opening, fittedTo }) => ({
    order: 0,
    review: fittedTo && (async (pipeline) => (await import("./tuned/digests.ts")).mismatches(fittedTo, pipeline)),
    cost(window) {
      const [steps, ends] = [levels.length, window.levels.slice(1)];
      if (ends.length === steps && ends.every((level, i) => Math.abs(level - levels[i]) <= 1e-5 * level)) {
        return { evaluations: steps, rounds: steps, batches: 2 * steps + 16 };
      }
      throw new InputError(
        `The predictor "tuned" was fitted to its own ${steps} steps in one window, but this run takes ` +
          `${ends.length === steps ? "other levels" : ends.length}. Tune again, or use another predictor.`,
      );
    },
    *cross({ denoise, reach, sum }, x, window) {
      const known = [x];
      for (let i = 0;; i++) {
        x = sum(...weights[i].map((weight, j): Term => [weight, known[j]]));
        if (i > 0) yield* reach(x, window.firstStep + i - 1);
        if (i === levels.length) return x;
        known.push(yield* denoise(x, i === 0 && opening ? opening : window.levels[i]));
      }
    },
  }),
});
