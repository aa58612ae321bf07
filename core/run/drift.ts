/** Tells whether chains have settled, by comparing where they were halfway with where they ended. */
import type { Values } from "../backend.ts";

/** Fewer chains give no usable standard error. */
const LEAST_CHAINS = 32;
const STANDARD_ERRORS = 5;

/** The running mean and variance of one figure per axis. */
class Moments {
  readonly #sums: Float64Array;
  readonly #squares: Float64Array;

  constructor(width: number) {
    this.#sums = new Float64Array(width);
    this.#squares = new Float64Array(width);
  }

  add(axis: number, value: number): void {
    this.#sums[axis] += value;
    this.#squares[axis] += value * value;
  }

  at(axis: number, count: number): { mean: number; variance: number } {
    const mean = this.#sums[axis] / count;
    return { mean, variance: Math.max(0, this.#squares[axis] / count - mean * mean) };
  }
}

/** Collects whitened positions. A change is reported only if it is both beyond chance and large enough to matter. */
export function watchDrift(width: number): { push(halfway: Values, end: Values): void; warnings(): string[] } {
  const [ends, moves, growths] = [new Moments(width), new Moments(width), new Moments(width)];
  let count = 0;
  return {
    push(halfway, end): void {
      for (let at = 0; at < end.length; count++) {
        for (let axis = 0; axis < width; axis++, at++) {
          ends.add(axis, end[at]);
          moves.add(axis, end[at] - halfway[at]);
          growths.add(axis, end[at] * end[at] - halfway[at] * halfway[at]);
        }
      }
    },
    warnings(): string[] {
      for (let axis = 0; axis < width && count >= LEAST_CHAINS; axis++) {
        const beyond = (moments: Moments, allowed: number): boolean => {
          const { mean, variance } = moments.at(axis, count);
          return Math.abs(mean) > allowed + STANDARD_ERRORS * Math.sqrt(variance / count);
        };
        const { mean, variance } = ends.at(axis, count);
        const moved = beyond(moves, 0.1 * Math.sqrt(variance));
        if (!moved && !beyond(growths, 0.2 * (variance + mean * mean))) continue;
        return [
          `The chains have not settled: their ${moved ? "mean" : "spread"} was still changing in the second half of ` +
          'the run. Give the integrator more "steps", or a smaller "stepSize" if you set a large one.',
        ];
      }
      return [];
    },
  };
}
