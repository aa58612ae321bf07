import * as z from "zod/mini";
import {
  alphaAt,
  definePlugin,
  functionOption,
  type Level,
  optional,
  type PluginFactory,
  sigmaAt,
  stepwise,
  type Term,
} from "../../plugin.ts";

/** The options of {@link lcm}. */
export interface LcmOptions {
  /** In code, the model's boundary condition: its sample is `skip` times the state plus `out` times its estimate. */
  readonly boundary?: (level: Level) => { readonly skip: number; readonly out: number };
}

/**
 * Multistep consistency sampling (Song et al., 2023; Luo et al., 2023): jumps to the denoised estimate, then adds
 * wholly fresh noise to reach the next level.
 *
 * One evaluation per step. It is for consistency and other few-step models only. It solves no differential equation, so
 * its order is 0: on an ordinary model, more steps do not bring it nearer the data's law.
 */
export const lcm: PluginFactory<"predictor", LcmOptions> = definePlugin({
  role: "predictor",
  type: "lcm",
  summary: "Denoises, then adds wholly fresh noise; for consistency models only",
  options: z.strictObject({
    boundary: optional(
      functionOption<LcmOptions["boundary"]>(),
      "In code, the weights of the state and of the estimate at a level",
    ),
  }),
  create: ({ boundary }) =>
    stepwise({
      order: 0,
      stochastic: true,
      cost: 1,
      *step({ denoise, noise, sum }, { x, from, to, index }) {
        const { skip, out } = boundary?.(from) ?? { skip: 0, out: 1 };
        const terms: Term[] = [[alphaAt(to) * out, yield* denoise(x, from)]];
        if (skip !== 0) terms.push([alphaAt(to) * skip, x]);
        if (to > 0) terms.push([sigmaAt(to), noise("diffusion", index)]);
        return sum(...terms);
      },
    }),
});
