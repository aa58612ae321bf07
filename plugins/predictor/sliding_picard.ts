import * as z from "zod";
import { alphaAt, sigmaAt } from "../../core/levels.ts";
import { stepsOption } from "../../core/options.ts";
import { definePlugin, type PluginFactory } from "../../core/plugin.ts";

/** The options of {@link slidingPicard}. */
export interface SlidingPicardOptions {
  /** The most steps that a sample iterates on at once. Default 64. */
  readonly width?: number;
  /** The root mean square change below which a node has converged. Default 0.001. */
  readonly tolerance?: number;
}

/** Iterates on many steps at once, until each node meets `tolerance`. Each sample converges on its own. */
export const slidingPicard: PluginFactory<"predictor", SlidingPicardOptions> = definePlugin({
  role: "predictor",
  type: "sliding-picard",
  summary: "Iterates on a sliding window of steps at once, for the fewest rounds",
  options: z.strictObject({
    width: stepsOption.default(64).describe("The most steps that a sample iterates on at once"),
    tolerance: z.number().positive().default(1e-3).describe("The change below which a node has converged"),
  }),
  create: ({ width, tolerance }) => ({
    order: 1,
    cost({ levels }) {
      const steps = levels.length - 1;
      const nodes = Math.min(width, steps);
      return { evaluations: steps * nodes, rounds: steps, nodes, least: { evaluations: steps, rounds: 1 } };
    },
    *cross(context, start, { levels, firstStep }) {
      const { samples: n, sum, slice } = context;
      return yield* context.iterate(start, Math.ceil((levels.length - 1) / width), function* (x, chunk) {
        const at = levels.slice(chunk * width, (chunk + 1) * width + 1);
        const steps = at.length - 1;
        const each = (of: (i: number) => number): Float64Array =>
          Float64Array.from({ length: steps * n }, (_, r) => of(Math.floor(r / n)));
        const [from, decay] = [each((i) => at[i]), each((i) => sigmaAt(at[i + 1]) / sigmaAt(at[i]))];
        const gain = each((i) => alphaAt(at[i + 1]) * (1 - at[i + 1] / at[i]));
        const live = new Float64Array(n).fill(1);
        const guess = context.scan(x, decay, sum([each(() => 0), x]));
        const ends = yield* context.iterate(guess, (_, k) => k < steps && live.includes(1), function* (old) {
          const nodes = slice(context.stack([x, old]), 0, steps * n);
          if (context.show) yield* context.show(nodes, from);
          const next = context.scan(x, decay, sum([gain, yield* context.denoise(nodes, from)]));
          const mask = from.map((_, r) => live[r % n]);
          const change = sum([mask, next], [mask.map((m) => -m), old]);
          const squares = yield* context.read(context.dot(change, change));
          live.fill(0);
          squares.forEach((square, r) => square > tolerance ** 2 * context.width && (live[r % n] = 1));
          return sum([1, old], [1, change]);
        });
        for (let i = 0; i < steps; i++) yield* context.reach(slice(ends, i * n, n), firstStep + chunk * width + i);
        return slice(ends, (steps - 1) * n, n);
      });
    },
  }),
});
