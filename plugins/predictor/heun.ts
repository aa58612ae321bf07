import * as z from "zod/mini";
import { alphaAt, ddimTerms, defaulted, definePlugin, type PluginFactory, sigmaAt, stepwise } from "../../plugin.ts";

/** The options of {@link heun}. */
export interface HeunOptions {
  /** The variable of the trapezoid rule: `sigma`, the default, or the `flow-time` t of x = (1 - t) x0 + t z. */
  readonly over?: "sigma" | "flow-time";
}

/**
 * Heun's method (Karras et al., 2022): a DDIM step, corrected by the trapezoid rule.
 *
 * Order 2, two evaluations per step. A step to clean data is a DDIM step, and so is one from pure noise over `sigma`.
 * Choose it to match EDM's published results, or when windows are too short for a multistep solver.
 */
export const heun: PluginFactory<"predictor", HeunOptions> = definePlugin({
  role: "predictor",
  type: "heun",
  summary: "Heun's method; order 2 at two evaluations per step",
  options: z.strictObject({
    over: defaulted(z.enum(["sigma", "flow-time"]), "sigma", "The variable of the trapezoid rule"),
  }),
  create: ({ over }) =>
    stepwise({
      order: 2,
      cost: 2,
      interiorOnly: over === "sigma",
      unfit: (_, to) => to === 0,
      *step({ denoise, sum }, { x, from, to }) {
        const first = yield* denoise(x, from);
        const guess = sum(...ddimTerms(x, first, from, to));
        // A DDIM step keeps the noise, so the two slopes differ by the change in the denoised estimate, over the
        // variable's last value.
        const weight = over === "sigma"
          ? alphaAt(to) * (from / to - 1) / 2
          : (alphaAt(to) + sigmaAt(to)) * ((1 + 1 / to) / (1 + 1 / from) - 1) / 2;
        return sum([1, guess], [weight, yield* denoise(guess, to)], [-weight, first]);
      },
    }),
});
