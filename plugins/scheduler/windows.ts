import * as z from "zod/mini";
import { defaulted, definePlugin, LIMITS, number, ouLevel, type PluginFactory, refusePast } from "../../plugin.ts";

/** The options of {@link windows}, all in Ornstein-Uhlenbeck time. */
export interface WindowsOptions {
  /** The first time, T. Default 5. */
  readonly start?: number;
  /** The last time, delta. Default 0.001. */
  readonly stop?: number;
  /** The length of a window, 1 / L. Default 1. */
  readonly length?: number;
  /** The longest step. Default 0.05. */
  readonly step?: number;
}

/** A remainder below this share of a step is rounding error, not one more step. */
const SLIVER = 1e-9;

/**
 * The grid of Gupta, Cai and Chen. A step is the least of `step`, half the present time, and the time left in its
 * window. The run ends at `stop`, with that much noise left in the samples.
 */
export const windows: PluginFactory<"scheduler", WindowsOptions> = definePlugin({
  role: "scheduler",
  type: "windows",
  summary: "The paper's grid: windows of equal length in Ornstein-Uhlenbeck time",
  options: z.strictObject({
    start: defaulted(number({ above: 0, max: 60 }), 5, "The first time, T"),
    stop: defaulted(number({ min: 1e-24 }), 0.001, "The last time, delta"),
    length: defaulted(number({ above: 0 }), 1, "The length of a window, 1 / L"),
    step: defaulted(number({ above: 0 }), 0.05, "The longest step"),
  }).check(z.refine(({ start, stop }) => stop < start, '"stop" must be below "start"')),
  create({ start, stop, length, step }) {
    refusePast((start - stop) / Math.min(step, length), LIMITS.steps, "steps", 'Use a larger "step" and "length".');
    return {
      grid() {
        const times = [start];
        const sizes: number[] = [];
        for (let time = start; time > stop;) {
          const boundary = start - (sizes.length + 1) * length;
          const end = boundary - stop < SLIVER * Math.min(length, start - stop) ? stop : boundary;
          const before = times.length;
          while (time > end) {
            const stride = Math.min(step, time / 2);
            time = time - stride - end < SLIVER * stride + 1e-13 * time ? end : time - stride;
            times.push(time);
          }
          sizes.push(times.length - before);
        }
        return { levels: times.map(ouLevel), windows: sizes };
      },
    };
  },
});
