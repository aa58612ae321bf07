import * as z from "zod/mini";
import {
  alphaAt,
  type Batch,
  defaulted,
  definePlugin,
  type Level,
  number,
  type PluginFactory,
  sigmaAt,
  type StepRule,
  stepwise,
  type Term,
} from "../../plugin.ts";

/** The options of {@link ddim}. */
export interface DdimOptions {
  /** Fresh noise, from 0, the default, to 1, which is `ddpm`. */
  readonly eta?: number;
  /** Carries on the model's own noise estimate, not the one that the clipped estimate implies. Default false. */
  readonly rawNoise?: boolean;
}

/** The terms of a step that keeps this share of the estimated noise, and so leaves room for fresh noise. */
export function keepingTerms(x: Batch, denoised: Batch, from: Level, to: Level, kept: number): [Term, Term] {
  return [[kept * sigmaAt(to) / sigmaAt(from), x], [alphaAt(to) * (1 - kept * to / from), denoised]];
}

/** One step of {@link ddim}. */
export function ddimRule({ eta, rawNoise }: Required<DdimOptions>): StepRule {
  return {
    order: 1,
    stochastic: eta > 0,
    cost: 1,
    *step({ denoise, noise, restrict, sum }, { x, from, to, index }) {
      const denoised = yield* denoise(x, from, { unrestricted: rawNoise });
      const restricted = rawNoise ? restrict(denoised) : denoised;
      if (to === 0) return restricted;
      const fresh = eta * Math.sqrt(1 - (to / from) ** 2);
      const terms: Term[] = keepingTerms(x, denoised, from, to, Math.sqrt(1 - fresh * fresh));
      if (restricted !== denoised) terms.push([alphaAt(to), restricted], [-alphaAt(to), denoised]);
      if (eta > 0) terms.push([sigmaAt(to) * fresh, noise("diffusion", index)]);
      return sum(...terms);
    },
  };
}

/**
 * Freezes the denoised estimate over each step (Song, Meng and Ermon, 2021). It is also Euler's method in sigma, and in
 * a flow model's time.
 *
 * Order 1, one evaluation per step. Choose it for distilled models, or to match other code.
 */
export const ddim: PluginFactory<"predictor", DdimOptions> = definePlugin({
  role: "predictor",
  type: "ddim",
  summary: "Freezes the denoised estimate over each step, as Euler's method does; order 1",
  options: z.strictObject({
    eta: defaulted(number({ min: 0, max: 1 }), 0, "Fresh noise, from none to that of DDPM"),
    rawNoise: defaulted(z.boolean(), false, "Carries on the model's own noise estimate, from before clipping"),
  }),
  create: (options) => stepwise(ddimRule(options)),
});
