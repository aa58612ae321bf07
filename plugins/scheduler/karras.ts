import * as z from "zod/mini";
import { defaulted, definePlugin, number, type PluginFactory } from "../../plugin.ts";
import { spreadEvenly, type SpreadOptions, spreadOptions } from "./shared.ts";

/** The options of {@link karras}. */
export interface KarrasOptions extends SpreadOptions {
  /** The larger, the more steps go to low levels. Default 7. */
  readonly rho?: number;
}

/** Levels evenly spaced in sigma^(1 / rho), then clean data (Karras et al., 2022). */
export const karras: PluginFactory<"scheduler", KarrasOptions> = definePlugin({
  role: "scheduler",
  type: "karras",
  summary: "Levels evenly spaced in sigma^(1/rho), then clean data",
  options: z.strictObject({
    ...spreadOptions,
    rho: defaulted(number({ min: 0.1, max: 1000 }), 7, "The larger, the more steps go to low levels"),
  }),
  create: ({ rho, ...spread }) => spreadEvenly(spread, (level) => level ** (1 / rho), (warped) => warped ** rho),
});
