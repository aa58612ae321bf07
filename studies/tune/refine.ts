/** Moves all of a scheme's weights and levels at once, towards the least error in its result (Levenberg-Marquardt). */
import type { Level } from "../../core/levels.ts";
import { LIMITS } from "../../core/limits.ts";
import { crossProduct, dot } from "../../plugins/target/tuning/algebra.ts";
import type { Study } from "../study.ts";
import { bestMove, type Quadratic } from "./least_squares.ts";
import type { SampleSet } from "./sample_set.ts";
import { type Scheme, weightsOf } from "./scheme.ts";
import { moved, type Parameter, slopesOf } from "./slopes.ts";
import { attempt, gainOver, type Trial } from "./trial.ts";

/** The least and the most directions that the model is asked about, at each stage of each sample. */
const PROBES = { least: 3, most: 12 };
/** The rounds that an allowance is spread over. What is left over buys more probes. */
const ROUNDS = 5;
/** The most schemes that are tried in one round, on one measurement of the slopes. */
const TRIES = 3;
/** The least damping, times the samples. It keeps a fit to a few samples from following their accidents. */
const LEAST_DAMPING = 1;
/** Single precision loses about this many times its rounding to the sum of such weights. */
const LARGEST_WEIGHT = 30;
/** The least ratio of one level to the next, and the largest by which a level moves at once. */
const [GAP, REACH] = [1.02, 2];

/** Whether a scheme's weights are small enough for single precision. */
export function isTame(scheme: Scheme): boolean {
  return weightsOf(scheme).every((weights) => weights.every((weight) => Math.abs(weight) <= LARGEST_WEIGHT));
}

function parametersOf({ offGrid }: Study, { first, levels, corrections }: Scheme): Parameter[] {
  return corrections.flatMap((values, stage) =>
    levels[stage] === first ? [] : [
      ...offGrid && stage < levels.length - 1 ? [{ stage }] : [],
      ...Array.from(values, (_, index) => ({ stage, index })),
    ]
  );
}

/** A level close to another, for a finite difference. */
function beside(study: Study, level: Level): Level {
  const { process } = study.view;
  const near = study.snap(level * (level > 1.1 * study.lowest ? 0.98 : 1.02));
  if (near !== level) return near;
  const time = Math.round(process.timeAt(level));
  return process.levelAt(time - 1 > process.times.min ? time - 1 : time + 1);
}

/** The best move that keeps the levels in order and among those that the model has. */
function step(study: Study, scheme: Scheme, parameters: Parameter[], fits: Quadratic[], damping: number): Scheme {
  const wished = moved(scheme, parameters, bestMove(fits, damping)).levels;
  const levels = [...scheme.levels];
  const fixed = new Map<number, number>();
  parameters.forEach(({ stage, index }, p) => {
    if (index !== undefined) return;
    const old = levels[stage];
    const level = study.snap(Math.max(study.lowest, old / REACH, Math.min(old * REACH, wished[stage])));
    if (level * GAP < (levels[stage - 1] ?? scheme.first) && level > GAP * levels[stage + 1]) levels[stage] = level;
    fixed.set(p, Math.log(levels[stage] / old));
  });
  return { ...moved(scheme, parameters, bestMove(fits, damping, fixed)), levels };
}

/** Yields ever better trials, while it finds any and `left`, the calls that each sample may still take, allows it. */
export async function* refine(study: Study, set: SampleSet, trial: Trial, left: () => number): AsyncGenerator<Trial> {
  const calls = trial.scheme.levels.length - 1;
  const parameters = parametersOf(study, trial.scheme);
  if (4 * calls * parameters.length * set.width > LIMITS.batchBytes) return;
  const probes = Math.max(PROBES.least, Math.min(PROBES.most, Math.floor(left() / calls / ROUNDS) - TRIES));
  let [damping, fruitless] = [0.5, 0];
  while (fruitless < 3 && left() >= calls * (probes + 2)) {
    const began = trial;
    const slopes = await slopesOf(set, trial, parameters, probes, (level) => beside(study, level));
    const curvatures = slopes.map((rows) => crossProduct(rows, rows, set.width));
    for (let tries = 0; tries < TRIES && left() >= calls; tries++) {
      const fits = trial.residuals.map((residual, sample) => ({
        curvature: curvatures[sample],
        pull: crossProduct(slopes[sample], residual, set.width),
        square: dot(residual, residual),
      }));
      const next = await attempt(set, step(study, trial.scheme, parameters, fits, damping), false);
      const better = isTame(next.scheme) && gainOver(next.errors, trial.errors) > 0;
      if (better) trial = next;
      if (!better && trial !== began) break;
      damping = better ? Math.max(LEAST_DAMPING / set.count, damping / 2) : damping * 5;
    }
    fruitless = gainOver(trial.errors, began.errors) < 0.01 ? fruitless + 1 : 0;
    if (trial !== began) yield trial;
  }
}
