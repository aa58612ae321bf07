import * as z from "zod/mini";
import { definePlugin, LIMITS, list, type PluginFactory, required } from "../../plugin.ts";
import { checkDescending, windowOption } from "./shared.ts";

/** The options of {@link sigmas}. */
export interface SigmasOptions {
  /** Noise-to-signal ratios, descending. The first may be `Infinity`, and the last 0. */
  readonly values: readonly number[];
  /** The steps per window. Default: all of them. */
  readonly window?: number;
}

// z.number() refuses Infinity, which is pure noise.
const level = z.custom<number>(
  (value) => typeof value === "number" && (value === 0 || value === Infinity || (value >= 1e-12 && value <= 1e12)),
  "must be 0, Infinity or a number from 1e-12 to 1e12",
).check(z.meta({ type: "number", minimum: 0 }));

/** The levels that you list. N + 1 values make N steps, and the run ends at the last, clean or not. */
export const sigmas: PluginFactory<"scheduler", SigmasOptions> = definePlugin({
  role: "scheduler",
  type: "sigmas",
  summary: "The levels that you list",
  options: z.strictObject({
    values: required(list(level, { min: 2, max: LIMITS.steps + 1 }), "Noise-to-signal ratios, descending"),
    window: windowOption,
  }),
  create({ values, window }) {
    checkDescending(values);
    return { grid: () => ({ levels: values, windows: window }) };
  },
});
