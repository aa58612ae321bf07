import * as z from "zod/mini";
import {
  definePlugin,
  InputError,
  LIMITS,
  list,
  optional,
  type PluginFactory,
  type Process,
  stepsOption,
  whole,
} from "../../plugin.ts";
import { checkMonotone, windowOption } from "./shared.ts";

type Spacing = "trailing" | "leading" | "linspace";

/** The options of {@link timesteps}. Give `values` or `steps`. */
export interface TimestepsOptions {
  /** The model's own times, from the noisiest: descending, or ascending for a flow with `dataAt` 1. */
  readonly values?: readonly number[];
  /** The number of steps. */
  readonly steps?: number;
  /** `trailing`, the default, includes the noisiest time; `leading` the cleanest; `linspace` both. */
  readonly spacing?: "trailing" | "leading" | "linspace";
  /** Added to every `leading` timestep of a table. Default 0. */
  readonly offset?: number;
  /** The steps per window. Default: all of them. */
  readonly window?: number;
}

/** Rounds halves to even, as NumPy does, so that the timesteps are the ones that Python code picks. */
export function roundHalfEven(value: number): number {
  return value % 1 === 0.5 ? 2 * Math.round(value / 2) : Math.round(value);
}

/** The three spacings of Lin et al. (2023), on the rows of a table. */
function tableTimes(size: number, steps: number, spacing: Spacing, offset: number): number[] {
  if (steps > size) throw new InputError(`"steps" must be at most the table's ${size} timesteps, received ${steps}`);
  const formulas: Record<Spacing, (i: number) => number> = {
    trailing: (i) => roundHalfEven(size - i * size / steps) - 1,
    leading: (i) => (steps - 1 - i) * Math.floor(size / steps) + offset,
    linspace: (i) => steps === 1 ? size - 1 : roundHalfEven((steps - 1 - i) * (size - 1) / (steps - 1)),
  };
  return Array.from({ length: steps }, (_, i) => formulas[spacing](i));
}

/** The same on a continuous clock, where the cleanest time is the one at the bottom of the process's range. */
function continuousTimes(process: Process, steps: number, spacing: Spacing, forward: boolean): number[] {
  const { min, max } = process.times;
  const [noisy, clean] = forward ? [min, max] : [max, min];
  const last = spacing === "trailing" ? clean : process.timeAt(process.range.min);
  const stride = (noisy - last) / (spacing === "linspace" ? Math.max(1, steps - 1) : steps);
  return Array.from(
    { length: steps },
    (_, i) => spacing === "leading" ? last + (steps - 1 - i) * stride : noisy - i * stride,
  );
}

/** Steps in the model's own time, then a step to clean data. */
export const timesteps: PluginFactory<"scheduler", TimestepsOptions> = definePlugin({
  role: "scheduler",
  type: "timesteps",
  summary: "Steps in the model's own time, then clean data",
  options: z.strictObject({
    values: optional(list(z.number(), { min: 1, max: LIMITS.steps }), "The model's times, from the noisiest"),
    steps: optional(stepsOption, "The number of steps, in place of values"),
    spacing: optional(z.enum(["trailing", "leading", "linspace"]), "How steps are laid; trailing if left out"),
    offset: optional(whole({ min: 0 }), "Added to every leading timestep of a table"),
    window: windowOption,
  }),
  create({ values, steps, spacing, offset, window }) {
    if (values ? (steps ?? spacing ?? offset) !== undefined : steps === undefined) {
      throw new InputError('give either "values", or "steps" with an optional "spacing"');
    }
    if (offset && spacing !== "leading") throw new InputError('"offset" applies only when "spacing" is "leading"');
    if (values) checkMonotone(values, values[0] < values[values.length - 1]);
    return {
      grid({ process }) {
        const { min, max } = process.times;
        if (offset && !process.tabulated) throw new InputError('"offset" applies only to a table of timesteps');
        const forward = process.levelAt(min) > process.levelAt(max);
        if (values) checkMonotone(values, forward);
        const times = values ??
          (process.tabulated
            ? tableTimes(max + 1, steps!, spacing ?? "trailing", offset ?? 0)
            : continuousTimes(process, steps!, spacing ?? "trailing", forward));
        const outside = times.find((time) =>
          process.tabulated ? time < min || time > max : !(process.levelAt(time) >= 0)
        );
        if (outside !== undefined) {
          const remedy = values ? 'Check "values" and the "process".' : 'Take fewer "steps", or a smaller "offset".';
          throw new InputError(`Timestep ${outside} is outside the process's times, ${min} to ${max}. ${remedy}`);
        }
        return {
          levels: [...times.map((time) => process.levelAt(time)).filter((level) => level > 0), 0],
          windows: window,
        };
      },
    };
  },
});
