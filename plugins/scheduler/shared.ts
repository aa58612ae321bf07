/** What the schedulers have in common. */
import * as z from "zod";
import { InputError } from "../../core/errors.ts";
import type { Level } from "../../core/levels.ts";
import { stepsOption } from "../../core/options.ts";
import type { Scheduler } from "../../core/roles.ts";

/** The options of a scheduler that spreads steps between two levels. */
export interface SpreadOptions {
  /** The number of steps, the last of which goes to clean data. Default 32. */
  readonly steps?: number;
  /** The first level. Default: the top of the process's range. */
  readonly sigmaMax?: number;
  /** The last level before clean data. Default: the bottom of the process's range. */
  readonly sigmaMin?: number;
  /** The steps per window. Default: all of them. */
  readonly window?: number;
}

/** The schema of `window`. */
export const windowOption: z.ZodOptional<z.ZodNumber> = stepsOption.optional()
  .describe("The steps per window; all of them if left out");

/** The schemas of `SpreadOptions`. */
export const spreadOptions: {
  readonly steps: z.ZodDefault<z.ZodNumber>;
  readonly sigmaMax: z.ZodOptional<z.ZodNumber>;
  readonly sigmaMin: z.ZodOptional<z.ZodNumber>;
  readonly window: z.ZodOptional<z.ZodNumber>;
} = {
  steps: stepsOption.default(32).describe("The number of steps"),
  sigmaMax: z.number().positive().max(1e12).optional().describe("The first level; the process's own if left out"),
  sigmaMin: z.number().min(1e-12).optional().describe("The last noisy level; the process's own if left out"),
  window: windowOption,
};

/** A scheduler whose levels are evenly spaced after `warp`, and which ends on clean data. */
export function spreadEvenly(
  { steps, sigmaMax, sigmaMin, window }: SpreadOptions & { readonly steps: number },
  warp: (level: Level) => number,
  unwarp: (warped: number) => Level,
): Scheduler {
  const checkOrder = (max = Infinity, min = 0): void => {
    if (steps > 1 && !(max > min)) throw new InputError(`"sigmaMax" (${max}) must be above "sigmaMin" (${min})`);
  };
  checkOrder(sigmaMax, sigmaMin);
  return {
    grid({ range }) {
      const [max, min] = [sigmaMax ?? range.max, sigmaMin ?? range.min];
      checkOrder(max, min);
      const [from, to] = [warp(max), warp(min)];
      const levelAt = (i: number): Level =>
        i === 0 ? max : i === steps - 1 ? min : unwarp(from + (to - from) * i / (steps - 1));
      return { levels: [...Array.from({ length: steps }, (_, i) => levelAt(i)), 0], windows: window };
    },
  };
}

/** Throws unless `values` falls strictly. */
export function checkDescending(values: readonly number[]): void {
  const bad = values.findIndex((value, i) => i > 0 && !(value < values[i - 1]));
  if (bad < 0) return;
  throw new InputError(
    `"values" must be strictly descending, but "values[${bad}]" is ${values[bad]} after ${values[bad - 1]}`,
  );
}
