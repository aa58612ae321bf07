/** What the schedulers have in common. */
import type * as z from "zod/mini";
import { defaulted, InputError, type Level, number, optional, type Scheduler, stepsOption } from "../../plugin.ts";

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
export const windowOption: z.ZodMiniOptional<z.ZodMiniNumber<number>> = optional(
  stepsOption,
  "The steps per window; all of them if left out",
);

/** The schemas of `SpreadOptions`. */
export const spreadOptions: {
  readonly steps: z.ZodMiniDefault<z.ZodMiniNumber<number>>;
  readonly sigmaMax: z.ZodMiniOptional<z.ZodMiniNumber<number>>;
  readonly sigmaMin: z.ZodMiniOptional<z.ZodMiniNumber<number>>;
  readonly window: z.ZodMiniOptional<z.ZodMiniNumber<number>>;
} = {
  steps: defaulted(stepsOption, 32, "The number of steps"),
  sigmaMax: optional(number({ above: 0, max: 1e12 }), "The first level; the process's own if left out"),
  sigmaMin: optional(number({ min: 1e-12 }), "The last noisy level; the process's own if left out"),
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
