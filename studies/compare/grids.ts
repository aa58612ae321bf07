/** The levels that every stock run of a comparison covers. */
import { InputError } from "../../core/errors.ts";
import type { Level } from "../../core/levels.ts";
import type { Study } from "../study.ts";

/** A spec's grid at any number of steps, without its step to clean data. */
export interface Grids {
  /** The first level, and the last. */
  readonly range: readonly [Level, Level];
  /** The spec's own levels, where they have these ends. */
  readonly own?: readonly Level[];
  /** The most steps that fit: finite for a model that takes whole timesteps. */
  readonly capacity: number;
  /** The levels of so many steps. */
  ofSteps(steps: number): Level[];
}

/** The grids of a study. A spec of one step, or a tuned one, has no spacing to lend: it runs down to the lowest level. */
export function gridsOf({ plan, view, lowest, capacity, resample, spread }: Study): Grids {
  const levels = plan.levels.filter((level) => level > 0 || view.model.gridOnly);
  const own = levels.length > 1 && plan.plugins.predictor.type !== "tuned" ? levels : undefined;
  const range = [levels[0], own?.at(-1) ?? (plan.levels.at(-1) || lowest)] as const;
  if (!(range[0] > range[1])) {
    throw new InputError(
      `The spec's only noisy level, ${levels[0]}, is the model's lowest, so there is no path to compare. Give it ` +
        'a "scheduler" that starts higher.',
    );
  }
  return {
    range,
    own,
    capacity: capacity(...range),
    ofSteps: (steps) => own ? resample(own, steps) : spread(...range, steps),
  };
}
