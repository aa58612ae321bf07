import * as z from "zod/mini";
import { alphaAt, defaulted, definePlugin, number, type PluginFactory, sigmaAt } from "../../plugin.ts";

/** The options of {@link flow}. */
export interface FlowOptions {
  /** The model is told t times this. Default 1; Stable Diffusion 3 has 1000. */
  readonly timeScale?: number;
}

/** Rectified flow, or flow matching: x = (1 - t) x0 + t z. Time 0 is clean data and time 1 is pure noise. */
export const flow: PluginFactory<"process", FlowOptions> = definePlugin({
  role: "process",
  type: "flow",
  summary: "Flow matching: x = (1 - t) x0 + t z",
  options: z.strictObject({
    timeScale: defaulted(number({ above: 0 }), 1, "The model is told t times this"),
  }),
  create: ({ timeScale }) => ({
    levelAt: (time) => time / (timeScale - time),
    timeAt: (level) => timeScale / (1 + 1 / level),
    scaleAt: (level) => 1 / (alphaAt(level) + sigmaAt(level)),
    times: { min: 0, max: timeScale },
    range: { min: 0.002, max: 80 },
  }),
});
