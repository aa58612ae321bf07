import * as z from "zod/mini";
import { definePlugin, type PluginFactory } from "../../plugin.ts";
import { spreadEvenly, type SpreadOptions, spreadOptions } from "./shared.ts";

/** Levels evenly spaced in log sigma, then clean data. The default scheduler. */
export const exponential: PluginFactory<"scheduler", SpreadOptions> = definePlugin({
  role: "scheduler",
  type: "exponential",
  summary: "Levels evenly spaced in log sigma, then clean data",
  options: z.strictObject(spreadOptions),
  create: (options) => spreadEvenly(options, Math.log, Math.exp),
});
