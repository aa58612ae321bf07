import * as z from "zod/mini";
import {
  type Batch,
  defaulted,
  definePlugin,
  type Model,
  number,
  optional,
  type Plugin,
  type PluginFactory,
  pluginOption,
  required,
} from "../../plugin.ts";

/** The options of {@link clipped}. */
export interface ClippedOptions {
  /** The score whose denoised estimates are clipped. */
  readonly score: Plugin<"score">;
  /** The data lies between minus this and this. Default 1. */
  readonly range?: number;
  /** Turns on dynamic thresholding: a sample whose magnitudes pass `range` at this quantile is scaled down to fit. */
  readonly quantile?: number;
  /** The highest threshold that `quantile` may set. Default: no limit. */
  readonly maxThreshold?: number;
}

/** A model whose denoised estimates are clipped, after any restriction of its own. */
export function clipModel(model: Model, { range = 1, quantile, maxThreshold }: Omit<ClippedOptions, "score">): Model {
  return {
    ...model,
    restrict(ops, denoised): Batch {
      let estimate = model.restrict?.(ops, denoised) ?? denoised;
      if (quantile !== undefined) {
        const raised = ops.zip("max", ops.quantile(estimate, quantile), range);
        const threshold = maxThreshold === undefined ? raised : ops.zip("min", raised, maxThreshold);
        estimate = ops.zip("divide", estimate, ops.zip("divide", threshold, range));
      }
      return ops.zip("max", ops.zip("min", estimate, range), -range);
    },
  };
}

/**
 * Keeps another score's denoised estimate inside the data's range, by clipping (Ho et al., 2020) or by dynamic
 * thresholding (Saharia et al., 2022). It costs no evaluations, and works with every predictor.
 *
 * Choose it for pixel models, above all under strong guidance or on a cosine table. Latents have no range to clip to.
 */
export const clipped: PluginFactory<"score", ClippedOptions> = definePlugin({
  role: "score",
  type: "clipped",
  summary: "Clips or dynamically thresholds another score's denoised estimate",
  options: z.strictObject({
    score: required(pluginOption("score"), "The score to clip"),
    range: defaulted(number({ above: 0 }), 1, "The data lies between minus this and this"),
    quantile: optional(number({ min: 0, max: 1 }), "Turns on dynamic thresholding, at this quantile"),
    maxThreshold: optional(number({ above: 0 }), "The highest threshold that the quantile may set"),
  }).check(
    z.refine((o) => o.maxThreshold === undefined || o.quantile !== undefined, '"maxThreshold" needs a "quantile"'),
  ),
  create: ({ score, ...limits }) => ({ load: async (files) => clipModel(await score.load(files), limits) }),
});
