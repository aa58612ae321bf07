/** Least squares by rotations. Forming X^T X would square the condition number, and lose collinear columns' prior. */
import type { Frame, Matrix } from "../../../plugin.ts";
import { crossProduct, diagonal, product, solveLower, transposed } from "../tuning/algebra.ts";

/** The square upper triangular R for which R^T R = A^T A, where A is the rows of `parts` on top of one another. */
export function triangulate(width: number, ...parts: Float64Array[]): Float64Array {
  const upper = new Float64Array(width * width);
  const row = new Float64Array(width);
  for (const part of parts) {
    for (let start = 0; start < part.length; start += width) {
      for (let j = 0; j < width; j++) row[j] = part[start + j];
      for (let i = 0; i < width; i++) {
        const pivot = upper[i * width + i];
        const length = Math.sqrt(pivot * pivot + row[i] * row[i]);
        if (row[i] === 0 || length === 0) continue;
        const cos = pivot / length, sin = row[i] / length;
        for (let j = i; j < width; j++) {
          const above = upper[i * width + j];
          upper[i * width + j] = cos * above + sin * row[j];
          row[j] = cos * row[j] - sin * above;
        }
      }
    }
  }
  return upper;
}

/** The axes that whiten the precision R^T R, for an upper triangular R of size p. */
export function axesOf(upper: Float64Array, p: number): Float64Array {
  return solveLower(transposed(upper, p), diagonal(Array(p).fill(1)), p);
}

/** The first `count` columns of a matrix. */
export function leadingColumns(matrix: Float64Array, width: number, count: number): Float64Array {
  return matrix.filter((_, at) => at % width < count);
}

/** The exact posterior of p coefficients, from rows [x y] and the deviations of the noise and of the prior. */
export function ridge(rows: Float64Array, p: number, noiseStd: number, priorStd: number): Frame {
  const prior = diagonal([...Array(p).fill(1 / priorStd), 0]);
  const upper = triangulate(p + 1, prior, rows.map((value) => value / noiseStd)).subarray(0, p * (p + 1));
  const axes = axesOf(leadingColumns(upper, p + 1, p), p);
  return { centre: product(upper.filter((_, at) => at % (p + 1) === p), axes, p), axes };
}

/** Flat values as the weights of a dense layer with this many inputs. */
export function layer(values: Float64Array, inputs: number): Matrix {
  return { inputs, outputs: values.length / inputs, values };
}

/** The prior's whitened gradient, z `matrix`^T + `offset`. `axes` has a row per axis, and a column per coefficient. */
export function whitenedPrior({ centre, axes }: Frame, priorStd: number): { matrix: Matrix; offset: Float64Array } {
  const p = centre.length;
  const pull = axes.map((value) => -value / priorStd ** 2);
  return { matrix: layer(crossProduct(pull, axes, p), axes.length / p), offset: crossProduct(centre, pull, p) };
}
