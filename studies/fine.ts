/** The solution that the others are measured against, and the distance between solutions. */
import type { Values } from "../core/backend.ts";
import type { Level } from "../core/levels.ts";
import type { Plugin } from "../core/plugin.ts";
import type { Result } from "../core/run/events.ts";
import type { RunOptions } from "../core/run/request.ts";
import { dpmSolver } from "../plugins/predictor/dpm_solver.ts";
import type { Course } from "./grids.ts";

/** Runs a predictor over some levels, from the comparison's noise unless `options` says otherwise. */
export type Runner = (
  levels: readonly Level[],
  predictor: Plugin<"predictor">,
  options?: RunOptions,
) => Promise<Result>;

/** How the fine solution was made, and how far it can be trusted. */
export interface Fine {
  readonly steps: number;
  /** Set when it visits every timestep that the model has, so that no finer solution exists. */
  readonly everyTimestep: boolean;
  /** Its distance from a coarser solution. Its own error is less, if it converges at order 1 or better. */
  readonly accuracy: number;
  /** The root mean square of its values, which gives the errors a scale. */
  readonly scale: number;
  /** The error that the spec's step to clean data adds to every predictor, where the model has levels inside it. */
  readonly lastStepError?: number;
}

/** The fine solution has this many times the steps of the largest budget. */
const REFINEMENT = 8;
const LEAST_STEPS = 256;
const LAST_STEP_PARTS = 64;
/** Two solutions in single precision can agree exactly, and still be no better than this. */
const ROUNDING = { single: 2 ** -24, double: 2 ** -53 };

/** The median and the 90th percentile, over samples, of the root mean square difference in a sample. */
export function distance(a: Values, b: Values, samples: number): { median: number; tail: number } {
  const width = a.length / samples;
  const each = new Float64Array(samples);
  for (let i = 0; i < a.length; i++) each[Math.floor(i / width)] += (a[i] - b[i]) ** 2;
  const sorted = each.map((squares) => Math.sqrt(squares / width)).sort();
  return {
    median: (sorted[(samples - 1) >> 1] + sorted[samples >> 1]) / 2,
    tail: sorted[Math.ceil(0.9 * samples) - 1],
  };
}

/** The steps of the fine solution, when no other run has more than `most`. */
export function fineSteps({ levels, capacity }: Course, most: number): number {
  return Math.min(Math.max(LEAST_STEPS, REFINEMENT * most), capacity(levels[0], levels.at(-1)!));
}

async function lastStepError(course: Course, run: Runner, { data, report }: Result): Promise<number | undefined> {
  const last = course.levels.at(-1)!;
  const parts = Math.min(LAST_STEP_PARTS, course.capacity(last, course.lowest));
  if (!course.endsClean || parts < 1 || last < 1.01 * course.lowest) return undefined;
  const scale = course.process.scaleAt?.(last) ?? 1;
  const start = data.map((value) => value / scale);
  const leap = await run([last, 0], dpmSolver(), { start });
  const walk = await run([...course.grid(parts, [last, course.lowest]), 0], dpmSolver({ order: 3 }), { start });
  return distance(leap.data, walk.data, report.samples).median;
}

/** Solves the course with third-order DPM-Solver++, and again in half the steps to check it. */
export async function solveFinely(course: Course, steps: number, run: Runner): Promise<{ data: Values; fine: Fine }> {
  const solve = (count: number, order: 2 | 3): Promise<Result> => run(course.grid(count), dpmSolver({ order }));
  const result = await solve(steps, 3);
  const { data, report } = result;
  const everyTimestep = steps === course.capacity(course.levels[0], course.levels.at(-1)!);
  const checks = [await solve(Math.ceil(steps / 2), 3)];
  // Where timesteps are scarce both grids take every one, so halving alone would miss the error made there.
  if (Number.isFinite(course.capacity(course.levels[0], course.lowest))) checks.push(await solve(steps, 2));
  let squares = 0;
  for (const value of data) squares += value * value;
  const scale = Math.sqrt(squares / data.length);
  const accuracy = Math.max(
    scale * ROUNDING[data instanceof Float32Array ? "single" : "double"],
    ...checks.map((check) => distance(check.data, data, report.samples).median),
  );
  const fine = { steps, everyTimestep, accuracy, scale, lastStepError: await lastStepError(course, run, result) };
  return { data, fine };
}
