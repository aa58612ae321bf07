/** What the schedulers have in common. */
import * as z from "zod/mini";
import { defaulted, InputError, type Level, number, optional, type Scheduler, stepsOption } from "../../plugin.ts";

/** The options of a scheduler that spreads steps between two levels. */
export interface SpreadOptions {
  /** The number of steps, the last of which goes to clean data. Default 32. */
  readonly steps?: number;
  /** The first level. Default: the top of the process's range. */
  readonly sigmaMax?: number;
  /** The last level before clean data. Default: the bottom of the process's range. */
  readonly sigmaMin?: number;
  /** Spends the first step on going from pure noise to `sigmaMax`, as a flow model can. Default false. */
  readonly fromNoise?: boolean;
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
  readonly fromNoise: z.ZodMiniOptional<z.ZodMiniBoolean<boolean>>;
  readonly window: z.ZodMiniOptional<z.ZodMiniNumber<number>>;
} = {
  steps: defaulted(stepsOption, 32, "The number of steps"),
  sigmaMax: optional(number({ above: 0, max: 1e12 }), "The first level; the process's own if left out"),
  sigmaMin: optional(number({ min: 1e-12 }), "The last noisy level; the process's own if left out"),
  fromNoise: optional(z.boolean(), "Whether the first step goes from pure noise to sigmaMax"),
  window: windowOption,
};

/** A scheduler whose levels are evenly spaced after `warp`, and which ends on clean data. */
export function spreadEvenly(
  { steps: allSteps, sigmaMax, sigmaMin, fromNoise, window }: SpreadOptions & { readonly steps: number },
  warp: (level: Level) => number,
  unwarp: (warped: number) => Level,
): Scheduler {
  const head = fromNoise ? [Infinity] : [];
  const steps = allSteps - head.length;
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
      return { levels: [...head, ...Array.from({ length: steps }, (_, i) => levelAt(i)), 0], windows: window };
    },
  };
}

/** Throws unless `values` falls strictly, or with `ascending` rises. */
export function checkMonotone(values: readonly number[], ascending = false): void {
  const bad = values.findIndex((value, i) => i > 0 && !(ascending ? value > values[i - 1] : value < values[i - 1]));
  if (bad < 0) return;
  const order = ascending ? "ascending" : "descending";
  throw new InputError(
    `"values" must be strictly ${order}, but "values[${bad}]" is ${values[bad]} after ${values[bad - 1]}`,
  );
}
