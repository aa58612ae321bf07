import { definePlugin, type NoOptions, ouTime, type PluginFactory, stepwise } from "../../plugin.ts";

/**
 * Freezes the score over a step of length h in Ornstein-Uhlenbeck time: x' = e^h x + (e^h - 1) s(x).
 *
 * The baseline of Gupta, Cai and Chen, from Chen et al. (2023). Order 1, one evaluation per step. Choose it to compare
 * with the theory; `ddim`, which freezes the denoised estimate, is more accurate at the same cost.
 */
export const exponentialIntegrator: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "exponential-integrator",
  summary: "Freezes the score over each step; order 1",
  create: () =>
    stepwise({
      order: 1,
      cost: 1,
      interiorOnly: true,
      *step({ score, sum }, { x, from, to }) {
        const growth = Math.expm1(ouTime(from) - ouTime(to));
        return sum([1 + growth, x], [growth, yield* score(x, from)]);
      },
    }),
});
