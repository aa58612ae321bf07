import * as z from "zod";
import { definePlugin, type PluginFactory } from "../../core/plugin.ts";
import { spreadEvenly, type SpreadOptions, spreadOptions } from "./shared.ts";

/** The options of {@link karras}. */
export interface KarrasOptions extends SpreadOptions {
  /** The larger, the more steps go to low levels. Default 7. */
  readonly rho?: number;
}

/** Levels evenly spaced in sigma^(1 / rho), then clean data (Karras et al., 2022). The default scheduler. */
export const karras: PluginFactory<"scheduler", KarrasOptions> = definePlugin({
  role: "scheduler",
  type: "karras",
  summary: "Levels evenly spaced in sigma^(1/rho), then clean data",
  options: z.strictObject({
    ...spreadOptions,
    rho: z.number().min(0.1).max(1000).default(7).describe("The larger, the more steps go to low levels"),
  }),
  create: ({ rho, ...spread }) => spreadEvenly(spread, (level) => level ** (1 / rho), (warped) => warped ** rho),
});
