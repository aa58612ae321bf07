import * as z from "zod";
import { definePlugin, type NoOptions, type PluginFactory } from "../../core/plugin.ts";
import { ddimTerms, stepwise } from "../../core/stepwise.ts";

/**
 * Freezes the denoised estimate over each step (Song, Meng and Ermon, 2021). It is also Euler's method in sigma, and in
 * a flow model's time.
 *
 * Order 1, one evaluation per step. Choose it for distilled models, or to match other code.
 */
export const ddim: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "ddim",
  summary: "Freezes the denoised estimate over each step, as Euler's method does; order 1",
  options: z.strictObject({}),
  create: () =>
    stepwise({
      order: 1,
      cost: 1,
      *step({ denoise, sum }, { x, from, to }) {
        return sum(...ddimTerms(x, yield* denoise(x, from), from, to));
      },
    }),
});
