import * as z from "zod/mini";
import {
  alphaAt,
  type Batch,
  ddimTerms,
  defaulted,
  definePlugin,
  type Level,
  LIMITS,
  list,
  type Ops,
  type PluginFactory,
  sigmaAt,
  stepwise,
  whole,
} from "../../plugin.ts";
import {
  constantTerms,
  type Estimate,
  extrapolateOption,
  noiseOf,
  orderAt,
  polynomialTerms,
  powerWeights,
  taperOption,
} from "./multistep.ts";

/** The options of {@link unipc}. */
export interface UnipcOptions {
  /** How many estimates a prediction uses, from 1 to 6. Default 2. */
  readonly order?: number;
  /** The paper's B(h): h for `bh1`, and e^h - 1 for `bh2`, the default. */
  readonly variant?: "bh1" | "bh2";
  /** The estimate that is extrapolated. Default `denoised`. */
  readonly extrapolate?: "denoised" | "noise";
  /** Over this many last steps, the order falls to 1. Default 0. */
  readonly taper?: number;
  /** The steps, counted from 0, whose result is left uncorrected. */
  readonly uncorrected?: readonly number[];
}

/** The previous step: its start, its estimates with the newest first, and how many of them it used. */
interface History {
  readonly start: Batch;
  readonly history: readonly Estimate[];
  readonly used: number;
}

/**
 * UniPC (Zhao et al., 2023): a multistep solver that takes each step again once the next estimate is known, which gains
 * an order at no cost.
 *
 * Order 2 at `order` 1, and 3 above it, where the first step sets the limit. One evaluation per step. The default
 * predictor. History starts afresh in each window, whose last step goes uncorrected.
 */
export const unipc: PluginFactory<"predictor", UnipcOptions> = definePlugin({
  role: "predictor",
  type: "unipc",
  summary: "UniPC, a multistep predictor-corrector; order 2 or 3 at one evaluation per step",
  options: z.strictObject({
    order: defaulted(whole({ min: 1, max: 6 }), 2, "How many estimates a prediction uses"),
    variant: defaulted(z.enum(["bh1", "bh2"]), "bh2", "The paper's B(h): h, or e^h - 1"),
    extrapolate: extrapolateOption,
    taper: taperOption,
    uncorrected: defaulted(
      list(whole({ min: 0 }), { max: LIMITS.steps }),
      [],
      "The steps, counted from 0, whose result is left uncorrected",
    ),
  }),
  create({ order, variant, extrapolate, taper, uncorrected }) {
    const skipped = new Set(uncorrected);
    const advance = ({ sum }: Ops, x: Batch, [base, ...others]: readonly Estimate[], to: Level): Batch => {
      const weights = powerWeights({ extrapolate }, base.level, to, others.length);
      if (others.length === 1) {
        // Only a straight line depends on B(h): it cancels from every higher polynomial.
        const scale = extrapolate === "noise" ? -sigmaAt(to) : alphaAt(to);
        weights[1] = (variant === "bh2" ? weights[0] : scale * Math.log(base.level / to)) / 2;
      }
      return sum(...constantTerms({ extrapolate }, x, base, to), ...polynomialTerms(base, others, to, weights));
    };
    return stepwise<History>({
      order: skipped.size > 0 ? Math.min(order, 2) : Math.min(order + 1, taper > 0 ? 2 : 3),
      cost: 1,
      *step(context, step) {
        const { x, from, to, index, memory } = step;
        const denoised = yield* context.denoise(x, from);
        if (from === Infinity || (to === 0 && extrapolate === "denoised")) {
          return context.sum(...ddimTerms(x, denoised, from, to));
        }
        const now = { level: from, value: extrapolate === "noise" ? noiseOf(context, x, denoised, from) : denoised };
        const start = memory && !skipped.has(index - 1)
          ? advance(context, memory.start, [...memory.history.slice(0, memory.used), now], from)
          : x;
        if (to === 0) return context.sum([1 / alphaAt(from), start], [-from, now.value]);
        const history = [now, ...memory?.history ?? []].slice(0, order);
        const used = Math.min(history.length, orderAt(step, order, taper));
        return { x: advance(context, start, history.slice(0, used), to), memory: { start, history, used } };
      },
    });
  },
});
