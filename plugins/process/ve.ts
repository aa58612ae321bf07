import * as z from "zod/mini";
import { defaulted, definePlugin, number, type PluginFactory } from "../../plugin.ts";

/** The options of {@link ve}. */
export interface VeOptions {
  /** The noise at t = 0. Default 0.01. */
  readonly sigmaMin?: number;
  /** The noise at t = 1. Default 50. */
  readonly sigmaMax?: number;
}

/**
 * The variance-exploding process of Song et al. (2021): x = x0 + sigma z, with sigma geometric in t from 0 to 1. The
 * model's time is t; for a network that takes sigma itself, use `edm`.
 */
export const ve: PluginFactory<"process", VeOptions> = definePlugin({
  role: "process",
  type: "ve",
  summary: "Variance exploding: x = x0 + sigma z, with sigma geometric in t from 0 to 1",
  options: z.strictObject({
    sigmaMin: defaulted(number({ above: 0 }), 0.01, "The noise at t = 0"),
    sigmaMax: defaulted(number({ above: 0 }), 50, "The noise at t = 1"),
  }).check(z.refine(({ sigmaMin, sigmaMax }) => sigmaMin < sigmaMax, '"sigmaMax" must be above "sigmaMin"')),
  create: ({ sigmaMin, sigmaMax }) => ({
    levelAt: (time) => sigmaMin * (sigmaMax / sigmaMin) ** time,
    timeAt: (level) => Math.log(level / sigmaMin) / Math.log(sigmaMax / sigmaMin),
    scaleAt: (level) => Math.sqrt(1 + level * level),
    times: { min: 0, max: 1 },
    range: { min: sigmaMin, max: sigmaMax },
  }),
});
