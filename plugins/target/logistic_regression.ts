import * as z from "zod/mini";
import { definePlugin, type PluginFactory, type Target } from "../../plugin.ts";
import { type RegressionOptions, regressionOptions } from "./regression/options.ts";

/**
 * The posterior of a Bayesian logistic regression: P(y = 1) = sigmoid(x . b), with b ~ N(0, priorStd^2 I).
 *
 * Columns need no scaling, and may be collinear or separate the classes. A gradient costs two products with the data.
 *
 * @example
 * ```ts
 * import { logisticRegression, pipeline } from "@halfstep/diffusion";
 * const data = { dose: [100, 200, 300, 400, 500, 600], cured: [0, 0, 1, 0, 1, 1] };
 * const { report } = await pipeline({ target: logisticRegression({ data, response: "cured" }) }).sample();
 * ```
 */
export const logisticRegression: PluginFactory<"target", RegressionOptions> = definePlugin({
  role: "target",
  type: "logistic-regression",
  summary: "The posterior of a logistic regression on a table",
  options: z.strictObject(regressionOptions),
  create: (options): Target => ({
    load: async (files) => (await import("./regression/logistic.ts")).logisticDensity(options, files),
  }),
});
