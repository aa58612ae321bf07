import {
  alphaAt,
  type Batch,
  definePlugin,
  type Level,
  type NoOptions,
  type PerRow,
  type PluginFactory,
  sigmaAt,
  stepwise,
} from "../../plugin.ts";

/**
 * The randomized midpoint on the reverse SDE. For y = x0 + r z and s = 1 / r^2, the denoised estimate D and a Brownian
 * motion W drive d(s y) = D ds + dW. A step from a to b draws s_m uniformly between the two, for each sample:
 *
 *     s_m ym = s_a y + (s_m - s_a) D(y, a)  + W_m - W_a
 *     s_b y' = s_a y + (s_b - s_a) D(ym, m) + W_b - W_a
 *
 * Order 2 in law, two evaluations per step. Choose it for fresh noise with no history, as in short windows. It shares
 * W_b - W_a with `ddpm`, so one seed gives the two nearly the same samples on a fine grid.
 */
export const stochasticMidpoint: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "stochastic-midpoint",
  summary: "The randomized midpoint on the reverse SDE; order 2 at two evaluations per step",
  create: () =>
    stepwise({
      order: 2,
      stochastic: true,
      cost: ({ to }) => to === 0 ? 1 : 2,
      *step({ denoise, noise, perRow, snap, sum, uniform }, { x, from, to, index }) {
        const first = yield* denoise(x, from);
        if (to === 0) return first;
        // The share of s at a level that has come since the step began. A snapped level can be `from`, and infinite.
        const gained = (level: Level): number => level === from ? 0 : 1 - (level / from) ** 2;
        const moved = (levels: PerRow, denoised: Batch, fresh: Batch): Batch =>
          sum(
            [perRow(levels, (level) => sigmaAt(level) / sigmaAt(from) * Math.sqrt(1 - gained(level))), x],
            [perRow(levels, (level) => alphaAt(level) * gained(level)), denoised],
            [perRow(levels, (level) => sigmaAt(level) * Math.sqrt(gained(level))), fresh],
          );
        const drawn = perRow(uniform("midpoint", index), (u) => to / Math.sqrt(1 - (1 - u) * gained(to)));
        const levels = snap ? perRow(drawn, (level) => Math.max(to, Math.min(from, snap(level)))) : drawn;
        const shares = perRow(levels, (level) => Math.min(1, (to / level) ** 2 * gained(level) / gained(to)));
        // The motion up to the midpoint is a Brownian bridge, given that of the whole step.
        const whole = noise("diffusion", index);
        const part = sum([perRow(shares, Math.sqrt), whole], [
          perRow(shares, (u) => Math.sqrt(1 - u)),
          noise("bridge", index),
        ]);
        return moved(to, yield* denoise(moved(levels, first, part), levels), whole);
      },
    }),
});
