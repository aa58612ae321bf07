import * as z from "zod/mini";
import { defaulted, definePlugin, type PluginFactory, sigmaAt, stepwise } from "../../plugin.ts";
import { keepingTerms } from "./ddim.ts";

/** The options of {@link ddpm}. */
export interface DdpmOptions {
  /** `small`, the default, is exact for data at one point. `large` is exact for unit Gaussian data. */
  readonly variance?: "small" | "large";
  /** Adds the `large` variance in a step to clean data too. Default false. */
  readonly finalNoise?: boolean;
}

/**
 * Ancestral sampling (Ho et al., 2020): draws the next state given this one and the denoised estimate. With the `small`
 * variance it is also "Euler a".
 *
 * Order 1 in law, one evaluation per step. Choose it when there are many steps: its fresh noise
 * washes out earlier errors.
 */
export const ddpm: PluginFactory<"predictor", DdpmOptions> = definePlugin({
  role: "predictor",
  type: "ddpm",
  summary: "Ancestral sampling, also called Euler a; order 1, with fresh noise in every step",
  options: z.strictObject({
    variance: defaulted(z.enum(["small", "large"]), "small", "The posterior's variance, or the forward step's"),
    finalNoise: defaulted(z.boolean(), false, "Adds the large variance in a step to clean data too"),
  }).check(
    z.refine(
      ({ variance, finalNoise }) => !finalNoise || variance === "large",
      '"finalNoise" needs the "large" variance',
    ),
  ),
  create: ({ variance, finalNoise }) =>
    stepwise({
      order: 1,
      stochastic: true,
      cost: 1,
      *step({ denoise, noise, sum }, { x, from, to, index }) {
        const denoised = yield* denoise(x, from);
        if (to === 0 && !finalNoise) return denoised;
        const deviation = sigmaAt(variance === "small" ? to : from) * Math.sqrt(1 - (to / from) ** 2);
        return sum(...keepingTerms(x, denoised, from, to, to / from), [deviation, noise("diffusion", index)]);
      },
    }),
});
