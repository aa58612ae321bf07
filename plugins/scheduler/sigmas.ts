import * as z from "zod/mini";
import {
  definePlugin,
  InputError,
  type Level,
  LIMITS,
  list,
  number,
  optional,
  type PluginFactory,
  type Process,
  required,
  sigmaAt,
} from "../../plugin.ts";
import { checkMonotone, windowOption } from "./shared.ts";

/** The options of {@link sigmas}. */
export interface SigmasOptions {
  /** The levels, descending. The first may be `Infinity`, which JSON writes in quotes, and the last 0. */
  readonly values: readonly (number | "Infinity")[];
  /** `ratio`, the default, is noise over signal. `model` is the b of x = a x0 + b z, as flow models publish them. */
  readonly units?: "ratio" | "model";
  /** What the model is told at each level, where that is not the process's own time. */
  readonly times?: readonly number[];
  /** The normalised start is unit noise times this. Default 1. */
  readonly startScale?: number;
  /** The output is the last normalised state times this. Default: the process's scale there. */
  readonly endScale?: number;
  /** The steps per window. Default: all of them. */
  readonly window?: number;
}

// z.number() refuses Infinity, which is pure noise.
const level = z.custom<number | "Infinity">(
  (value) =>
    value === "Infinity" ||
    typeof value === "number" && (value === 0 || value === Infinity || (value >= 1e-12 && value <= 1e12)),
  "must be 0, Infinity or a number from 1e-12 to 1e12",
).check(z.meta({ anyOf: [{ type: "number", minimum: 0 }, { const: "Infinity" }] }));

/** The level whose noise weight is b, by bisection of its logarithm. */
function levelWithWeight(process: Process, b: number): Level {
  const weightAt = (level: Level): number => sigmaAt(level) * (process.scaleAt?.(level) ?? 1);
  const most = weightAt(Infinity);
  if (b > most) throw new InputError(`With "units" of "model", "values" must be at most ${most}, received ${b}.`);
  if (b === 0 || b === most) return b && Infinity;
  let [low, high] = [1e-30, 1e30];
  for (let i = 0; i < 64; i++) {
    const middle = Math.sqrt(low * high);
    if (weightAt(middle) < b) low = middle;
    else high = middle;
  }
  return high;
}

/** The levels that you list. N + 1 values make N steps, and the run ends at the last, clean or not. */
export const sigmas: PluginFactory<"scheduler", SigmasOptions> = definePlugin({
  role: "scheduler",
  type: "sigmas",
  summary: "The levels that you list",
  options: z.strictObject({
    values: required(list(level, { min: 2, max: LIMITS.steps + 1 }), "The levels, descending"),
    units: optional(z.enum(["ratio", "model"]), "Noise over signal if left out, or the model's own noise weights"),
    times: optional(list(z.number(), { max: LIMITS.steps + 1 }), "What the model is told at each level"),
    startScale: optional(number({ above: 0 }), "Multiplies the starting noise"),
    endScale: optional(number({ above: 0 }), "Multiplies the last normalised state"),
    window: windowOption,
  }),
  create({ values, units, window, ...rest }) {
    const listed = values.map(Number);
    checkMonotone(listed);
    return {
      grid: ({ process }) => ({
        ...rest,
        levels: units === "model" ? listed.map((b) => levelWithWeight(process, b)) : listed,
        windows: window,
      }),
    };
  },
});
