/** Least squares over samples, in which one that went astray does not take over. */
import { cholesky, crossProduct, dot, solveLower, transposed } from "../../plugins/target/tuning/algebra.ts";
import { medianOf } from "../fine.ts";

/** One sample's squared error after a move m: `square` - 2 m `pull` + m `curvature` m. */
export interface Quadratic {
  readonly curvature: Float64Array;
  readonly pull: Float64Array;
  readonly square: number;
}

/** The squared error of fitting `residual` with the rows of `features`. */
export function quadraticOf(features: Float64Array, residual: Float64Array): Quadratic {
  const width = residual.length;
  return {
    curvature: crossProduct(features, features, width),
    pull: crossProduct(features, residual, width),
    square: dot(residual, residual),
  };
}

const REWEIGHTINGS = 3;

/**
 * The move that makes the samples' errors least, by Cauchy's loss at the scale of their median. `damping` is the cost
 * of a move of unit length, beside a median sample's squared error. The entries in `fixed` are given.
 */
export function bestMove(
  samples: readonly Quadratic[],
  damping: number,
  fixed: ReadonlyMap<number, number> = new Map(),
): Float64Array {
  const size = samples[0].pull.length;
  let move: Float64Array = new Float64Array(size);
  for (let pass = 0; pass < REWEIGHTINGS; pass++) {
    const squares = Float64Array.from(
      samples,
      ({ curvature, pull, square }) =>
        Math.max(1e-12 * square, square - 2 * dot(move, pull) + dot(move, crossProduct(curvature, move, size))),
    );
    const typical = medianOf(squares) || 1;
    const [matrix, vector] = [new Float64Array(size * size), new Float64Array(size)];
    samples.forEach(({ curvature, pull }, sample) => {
      const weight = 2 / (squares[sample] + typical) / samples.length;
      for (let i = 0; i < matrix.length; i++) matrix[i] += weight * curvature[i];
      for (let i = 0; i < size; i++) vector[i] += weight * pull[i];
    });
    for (let i = 0; i < size; i++) matrix[i * size + i] += damping + 1e-12 * matrix[i * size + i];
    for (const [at, value] of fixed) {
      for (let i = 0; i < size; i++) {
        vector[i] -= matrix[i * size + at] * value;
        matrix[i * size + at] = matrix[at * size + i] = 0;
      }
      [matrix[at * size + at], vector[at]] = [1, value];
    }
    const lower = cholesky(matrix, size);
    if (typeof lower === "number") break;
    // Read backwards, the transpose of a lower triangle is lower again.
    move = solveLower(transposed(lower, size).reverse(), solveLower(lower, vector, size).reverse(), size).reverse();
  }
  return move;
}
