/** The solution that all others are measured against, and the distance between solutions. */
import type { Values } from "../core/backend.ts";
import type { Level } from "../core/levels.ts";
import type { Plugin } from "../core/plugin.ts";
import { dpmSolver } from "../plugins/predictor/dpm_solver.ts";
import type { LevelSpace } from "./levels.ts";

/** The predictor of a fine solution. */
export const FINE_PREDICTOR: Plugin<"predictor"> = dpmSolver({ order: 3 });

/**
 * The levels of a fine solution: this many steps, or one for each timestep if those are fewer. Clean data is one step
 * more, from the model's lowest level.
 */
export function fineLevels(space: LevelSpace, first: Level, last: Level, steps: number): Level[] {
  const bottom = last > 0 ? last : Math.min(first, space.lowest);
  const count = Math.min(steps, space.capacity(first, bottom));
  return [...new Set([...first > bottom && count > 0 ? space.spread(first, bottom, count) : [first], last])];
}

/** The root mean square difference in each sample. */
export function distances(a: Values, b: Values, samples: number): Float64Array {
  const width = a.length / samples;
  const squares = new Float64Array(samples);
  for (let i = 0; i < a.length; i++) squares[Math.floor(i / width)] += (a[i] - b[i]) ** 2;
  return squares.map((total) => Math.sqrt(total / width));
}

/** The middle one of some values. */
export function medianOf(values: Float64Array): number {
  const sorted = values.toSorted();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The median and the 90th percentile, over samples, of the root mean square difference in a sample. */
export function distance(a: Values, b: Values, samples: number): { median: number; tail: number } {
  const each = distances(a, b, samples).sort();
  return { median: medianOf(each), tail: each[Math.ceil(0.9 * samples) - 1] };
}

/** The root mean square of some values, which gives errors a scale. */
export function rootMeanSquare(values: Values): number {
  return distances(values, new Float32Array(values.length), 1)[0];
}
