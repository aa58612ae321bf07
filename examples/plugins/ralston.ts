import { ddimTerms, definePlugin, stepwise } from "@halfstep/diffusion/plugin";
import * as z from "zod";

/** A two-stage Runge-Kutta method on the denoised estimate. A share of 2/3 is Ralston's, and 1 is Heun's. */
export const ralston = definePlugin({
  role: "predictor",
  type: "ralston",
  summary: "Two estimates per step; order 2",
  options: z.strictObject({
    share: z.number().positive().max(1).default(2 / 3).describe("How far into the step the second estimate is"),
  }),
  create: ({ share }) =>
    stepwise({
      order: 2,
      cost: 2,
      interiorOnly: true,
      *step({ denoise, snap, sum }, { x, from, to }) {
        const wanted = 1 / ((1 - share) / from + share / to);
        const middle = snap?.(wanted) ?? wanted;
        const first = yield* denoise(x, from);
        const second = yield* denoise(sum(...ddimTerms(x, first, from, middle)), middle);
        // The step integrates the estimate over 1 / sigma, so take the mean of the line through the two.
        const weight = middle === from ? 0 : (1 / to - 1 / from) / (1 / middle - 1 / from) / 2;
        return sum(...ddimTerms(x, sum([1 - weight, first], [weight, second]), from, to));
      },
    }),
});
