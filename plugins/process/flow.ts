import * as z from "zod/mini";
import { alphaAt, defaulted, definePlugin, number, type PluginFactory, sigmaAt } from "../../plugin.ts";

/** The options of {@link flow}. */
export interface FlowOptions {
  /** The model is told t times this. Default 1; Stable Diffusion 3 has 1000. */
  readonly timeScale?: number;
  /** Where the data is: at time 0, the default, or at time 1, as in torchcfm and most speech and robot models. */
  readonly dataAt?: 0 | 1;
}

/**
 * Rectified flow, or flow matching: x = (1 - t) x0 + t z, from clean data at time 0 to pure noise at time 1. With
 * `dataAt: 1` time runs the other way, x = t x0 + (1 - t) z, and a `flow` prediction is x0 - z.
 */
export const flow: PluginFactory<"process", FlowOptions> = definePlugin({
  role: "process",
  type: "flow",
  summary: "Flow matching: x = (1 - t) x0 + t z",
  options: z.strictObject({
    timeScale: defaulted(number({ above: 0 }), 1, "The model is told t times this"),
    dataAt: defaulted(z.literal([0, 1]), 0, "The time of clean data; with 1, time runs from noise at 0"),
  }),
  create: ({ timeScale, dataAt }) => ({
    levelAt: (time) => dataAt ? (timeScale - time) / time : time / (timeScale - time),
    timeAt: (level) => timeScale / (1 + (dataAt ? level : 1 / level)),
    outputAt: dataAt ? (_, prediction) => prediction === "flow" ? [1, -1] : undefined : undefined,
    scaleAt: (level) => 1 / (alphaAt(level) + sigmaAt(level)),
    times: { min: 0, max: timeScale },
    range: { min: 0.002, max: 80 },
  }),
});
