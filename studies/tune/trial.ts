/** A scheme, run on the samples that it is fitted to. A stage can be fitted to the fine solution on the way. */
import type { Level } from "../../core/levels.ts";
import { dot, product, rowOf, shifted } from "../../plugins/target/tuning/algebra.ts";
import { medianOf } from "../fine.ts";
import { bestMove, quadraticOf } from "./least_squares.ts";
import type { SampleSet } from "./sample_set.ts";
import { directionsOf, gridLevels, type Scheme, stageWeights } from "./scheme.ts";

/** A scheme, and what it did. */
export interface Trial {
  readonly scheme: Scheme;
  /** For each sample, its start and then its estimates, as rows. */
  readonly known: readonly Float64Array[];
  /** For each sample, the fine solution less the result. */
  readonly residuals: readonly Float64Array[];
  /** The length of each residual. */
  readonly errors: Float64Array;
}

/** Keeps a stage's corrections small where the estimates say much the same. */
const RIDGE = 0.01;

/** The state that some weights make of a sample's known rows, or one state for each row of weights. */
export function combine(weights: Float64Array, known: Float64Array, stage: number, width: number): Float64Array {
  return product(weights, rowOf(known, 0, (stage + 1) * width), stage + 1);
}

/** About twice the share by which one run's errors are less than another's. A few samples gone astray cannot swamp it. */
export function gainOver(errors: Float64Array, others: Float64Array): number {
  const floor = Math.min(medianOf(errors), medianOf(others)) ** 2 + Number.MIN_VALUE;
  return errors.reduce((total, error, i) => total + Math.log((others[i] ** 2 + floor) / (error ** 2 + floor)), 0) /
    errors.length;
}

/**
 * Runs a scheme. With `stepwise`, each stage is first fitted to the nearest point of the fine solution, from the
 * estimates that the scheme has really made. The last stage always is, since that takes no model call.
 */
export function attempt(set: SampleSet, given: Scheme, stepwise: boolean): Promise<Trial> {
  const { count, width, path } = set;
  const scheme = { ...given, corrections: [...given.corrections] };
  const last = scheme.levels.length - 1;
  const known = Array.from({ length: count }, (_, sample) => {
    const rows = new Float64Array((last + 1) * width);
    rows.set(rowOf(path[0].state, sample, width));
    return rows;
  });
  const missed = (level: Level, weights: Float64Array): Float64Array[] => {
    const { state } = path.reduce((a, b) => Math.abs(a.level - level) < Math.abs(b.level - level) ? a : b);
    return known.map((rows, sample) =>
      shifted(rowOf(state, sample, width), -1, combine(weights, rows, weights.length - 1, width))
    );
  };
  return set.consult(gridLevels(scheme), function* (ask) {
    for (let stage = 0, before: Float64Array | undefined;; stage++) {
      const level = scheme.levels[stage];
      let weights = stageWeights(scheme, stage, before);
      if (stage === last || (stepwise && level < scheme.first)) {
        const directions = directionsOf(scheme, stage);
        const fits = missed(level, weights).map((residual, sample) =>
          quadraticOf(combine(directions, known[sample], stage, width), residual)
        );
        scheme.corrections[stage] = shifted(scheme.corrections[stage], 1, bestMove(fits, RIDGE));
        weights = stageWeights(scheme, stage, before);
      }
      if (stage === last) {
        const residuals = missed(level, weights);
        return {
          scheme,
          known,
          residuals,
          errors: Float64Array.from(residuals, (residual) => Math.sqrt(dot(residual, residual) / width)),
        };
      }
      const states = new Float64Array(count * width);
      known.forEach((rows, sample) => states.set(combine(weights, rows, stage, width), sample * width));
      const denoised = yield* ask(states, new Float64Array(count).fill(level), Int32Array.from(known.keys()));
      known.forEach((rows, sample) => rows.set(rowOf(denoised, sample, width), (stage + 1) * width));
      before = weights;
    }
  });
}
