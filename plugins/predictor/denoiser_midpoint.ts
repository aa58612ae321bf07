import {
  alphaAt,
  ddimTerms,
  definePlugin,
  type NoOptions,
  type PluginFactory,
  sigmaAt,
  stepwise,
} from "../../plugin.ts";

/**
 * The randomized midpoint applied to the denoised estimate D in place of the score. For y = x0 + r z, a step from r = a
 * to r = b, and u drawn for each sample:
 *
 *     1/m = 1/a + u (1/b - 1/a),   ym = (m/a) y + (1 - m/a) D(y, a),   y' = (b/a) y + (1 - b/a) D(ym, m)
 *
 * Strong order 1.5, two evaluations per step. It is unbiased like `randomized-midpoint`, and several times as accurate on
 * trained networks.
 */
export const denoiserMidpoint: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "denoiser-midpoint",
  summary: "The denoised estimate at a random level in each step; order 1.5",
  create: () =>
    stepwise({
      order: 1.5,
      cost: ({ to }) => to === 0 ? 1 : 2,
      *step({ denoise, perRow, snap, sum, uniform }, { x, from, to, index }) {
        const first = yield* denoise(x, from);
        if (to === 0) return first;
        const drawn = perRow(uniform("midpoint", index), (u) => 1 / ((1 - u) / from + u / to));
        const levels = snap ? perRow(drawn, snap) : drawn;
        const midpoint = sum(
          [perRow(levels, (level) => sigmaAt(level) / sigmaAt(from)), x],
          // A snapped level can be `from` itself, and both can be infinite.
          [perRow(levels, (level) => level === from ? 0 : alphaAt(level) * (1 - level / from)), first],
        );
        return sum(...ddimTerms(x, yield* denoise(midpoint, levels), from, to));
      },
    }),
});
