import { alphaAt, ddimTerms, definePlugin, type NoOptions, type PluginFactory, stepwise } from "../../plugin.ts";

/**
 * Heun's method in sigma (Karras et al., 2022): a DDIM step, corrected by the trapezoid rule.
 *
 * Order 2, two evaluations per step; a step from pure noise or to clean data is a DDIM step. Choose it to match EDM's
 * published results, or when windows are too short for a multistep solver.
 */
export const heun: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "heun",
  summary: "Heun's method in sigma; order 2 at two evaluations per step",
  create: () =>
    stepwise({
      order: 2,
      cost: 2,
      interiorOnly: true,
      *step({ denoise, sum }, { x, from, to }) {
        const first = yield* denoise(x, from);
        const guess = sum(...ddimTerms(x, first, from, to));
        // A DDIM step keeps the noise, so the two slopes differ by the change in the denoised estimate over `to`.
        const weight = alphaAt(to) * (from / to - 1) / 2;
        return sum([1, guess], [weight, yield* denoise(guess, to)], [-weight, first]);
      },
    }),
});
