/** A comparison's fine solution, and how far it can be trusted. */
import type { Values } from "../../core/backend.ts";
import type { Level } from "../../core/levels.ts";
import { seesData } from "../../core/run/boundary.ts";
import { isFlow } from "../../core/run/grid.ts";
import { dpmSolver } from "../../plugins/predictor/dpm_solver.ts";
import { distance, FINE_PREDICTOR, fineLevels, rootMeanSquare } from "../fine.ts";
import type { Runner, Study } from "../study.ts";

/** How the fine solution was made, and how far it can be trusted. */
export interface Fine {
  /** Its steps. */
  readonly steps: number;
  /** Set when it visits every timestep that the model has, so that no finer solution exists. */
  readonly everyTimestep: boolean;
  /** Its distance from a coarser solution. Its own error is less, if it converges at order 1 or better. */
  readonly accuracy: number;
  /** The root mean square of its values, which gives the errors a scale. */
  readonly scale: number;
  /** The error that the spec's step to clean data adds to every predictor, where the model has levels inside it. */
  readonly lastStepError?: number;
  /** The error in every row that comes of starting a flow model below pure noise, where the fine solution starts. */
  readonly startError?: number;
}

const LAST_STEP_PARTS = 64;
/** Two solutions in single precision can agree exactly, and still be no better than this. */
const ROUNDING = { single: 2 ** -24, double: 2 ** -53 };

/** Whether a network was trained up to pure noise, as a flow model is, and the spec starts short of that. */
export function startsLate({ plan, offGrid, view: { model, process } }: Study): boolean {
  return plan.levels[0] < Infinity && offGrid && !model.exact && isFlow(process) &&
    seesData(process, model.prediction!, Infinity);
}

/** Solves a range finely, and again in half the steps to check it. `end` is the solution where the spec ends. */
export async function solveFinely(
  study: Study,
  [first, last]: readonly [Level, Level],
  steps: number,
  run: Runner,
): Promise<{ data: Values; end: Values; fine: Fine }> {
  const top = startsLate(study) ? Infinity : first;
  const solve = (count: number, from = top, predictor = FINE_PREDICTOR) =>
    run(fineLevels(study, from, last, count), predictor);
  const { data, report: { samples } } = await solve(steps);
  const gap = (a: Values, b: Values): number => distance(a, b, samples).median;
  const checks = [await solve(Math.ceil(steps / 2))];
  // Where timesteps are scarce both grids take every one, so halving alone would miss the error made there.
  if (study.capacity(first, last) < Infinity) checks.push(await solve(steps, top, dpmSolver()));
  const scale = rootMeanSquare(data);
  const rounding = scale * ROUNDING[data instanceof Float32Array ? "single" : "double"];

  let [end, lastStepError] = [data, undefined as number | undefined];
  if (study.plan.levels.at(-1)! < last) {
    const start = data.map((value) => value / (study.view.process.scaleAt?.(last) ?? 1));
    end = (await run([last, 0], FINE_PREDICTOR, { start })).data;
    const parts = fineLevels(study, last, 0, LAST_STEP_PARTS);
    if (parts.length > 2 && last > 1.01 * study.lowest) {
      const leap = end;
      end = (await run(parts, FINE_PREDICTOR, { start })).data;
      lastStepError = gap(leap, end);
    }
  }
  const fine = {
    steps,
    everyTimestep: steps === study.capacity(first, last),
    accuracy: Math.max(rounding, ...checks.map((check) => gap(check.data, data))),
    scale,
    lastStepError,
    startError: top > first ? gap((await solve(Math.ceil(steps / 2), first)).data, checks[0].data) : undefined,
  };
  return { data, end, fine };
}
