import * as z from "zod/mini";
import { definePlugin, optional, type PluginFactory, type Target } from "../../plugin.ts";
import { deviationOption, type LinearRegressionOptions, regressionOptions } from "./regression/options.ts";

export type { LinearRegressionOptions };

/**
 * The posterior of a Bayesian linear regression: y ~ N(x . b, sigma^2), with b ~ N(0, priorStd^2 I).
 *
 * Columns need no scaling, and may be collinear. After one pass over the data, the number of rows costs nothing.
 *
 * @example
 * ```ts
 * import { linearRegression, pipeline } from "@halfstep/diffusion";
 * const data = { load: [100, 200, 300, 400], stretch: [1.1, 1.9, 3.2, 3.9] };
 * const target = linearRegression({ data, response: "stretch", noiseStd: 0.1 });
 * const { report } = await pipeline({ target }).sample();
 * ```
 */
export const linearRegression: PluginFactory<"target", LinearRegressionOptions> = definePlugin({
  role: "target",
  type: "linear-regression",
  summary: "The posterior of a linear regression on a table",
  options: z.strictObject({
    ...regressionOptions,
    noiseStd: optional(deviationOption, 'The known deviation of the noise; sampled as "sigma" if left out'),
    noisePriorStd: optional(
      deviationOption,
      "The scale of sigma's half-normal prior; 2.5 times the response's root mean square if left out",
    ),
  }).check(
    z.refine(
      ({ noiseStd, noisePriorStd }) => !noiseStd || !noisePriorStd,
      'give "noiseStd" or "noisePriorStd", not both',
    ),
  ),
  create: (options): Target => ({
    load: async (files) => (await import("./regression/linear.ts")).linearDensity(options, files),
  }),
});
