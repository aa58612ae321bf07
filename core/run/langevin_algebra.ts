/** Dense linear algebra in f64 on the host. Matrices are flat and row-major. */
import type { Frame } from "../langevin.ts";

/** The inner product. */
export function dot(a: Float64Array, b: Float64Array): number {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += a[i] * b[i];
  return total;
}

/** The Euclidean length. */
export function norm(a: Float64Array): number {
  return Math.sqrt(dot(a, a));
}

/** a + weight b. */
export function shifted(a: Float64Array, weight: number, b: Float64Array): Float64Array {
  return a.map((value, i) => value + weight * b[i]);
}

/** One row of a matrix, without a copy. */
export function rowOf(matrix: Float64Array, row: number, width: number): Float64Array {
  return matrix.subarray(row * width, (row + 1) * width);
}

/** The square matrix with this diagonal. */
export function diagonal(entries: ArrayLike<number>): Float64Array {
  const d = entries.length;
  const out = new Float64Array(d * d);
  for (let i = 0; i < d; i++) out[i * d + i] = entries[i];
  return out;
}

/** The transpose of a matrix with `width` columns. */
export function transposed(matrix: Float64Array, width: number): Float64Array {
  const rows = matrix.length / width;
  const out = new Float64Array(matrix.length);
  for (let i = 0; i < rows; i++) for (let j = 0; j < width; j++) out[j * rows + i] = matrix[i * width + j];
  return out;
}

/** A B, where B has `inner` rows. */
export function product(a: ArrayLike<number>, b: Float64Array, inner: number): Float64Array {
  const [rows, width] = [a.length / inner, b.length / inner];
  const out = new Float64Array(rows * width);
  for (let i = 0; i < rows; i++) {
    for (let k = 0; k < inner; k++) {
      const weight = a[i * inner + k];
      if (weight !== 0) { for (let j = 0; j < width; j++) out[i * width + j] += weight * b[k * width + j]; }
    }
  }
  return out;
}

/** A B^T, where both have `inner` columns. */
export function crossProduct(a: Float64Array, b: Float64Array, inner: number): Float64Array {
  const [rows, width] = [a.length / inner, b.length / inner];
  const out = new Float64Array(rows * width);
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j < width; j++) {
      let total = 0;
      for (let k = 0; k < inner; k++) total += a[i * inner + k] * b[j * inner + k];
      out[i * width + j] = total;
    }
  }
  return out;
}

/** The lower triangular L with L L^T = `matrix`, or else the first row at which it is not positive definite. */
export function cholesky(matrix: Float64Array, d: number): Float64Array | number {
  const lower = new Float64Array(d * d);
  for (let i = 0; i < d; i++) {
    for (let j = 0; j <= i; j++) {
      let rest = matrix[i * d + j];
      for (let k = 0; k < j; k++) rest -= lower[i * d + k] * lower[j * d + k];
      // A pivot at the level of rounding error is a zero.
      if (j === i && !(rest > 4 * d * Number.EPSILON * matrix[i * d + i])) return i;
      lower[i * d + j] = j < i ? rest / lower[j * d + j] : Math.sqrt(rest);
    }
  }
  return lower;
}

/** L^-1 B, for a lower triangular L of size d. */
export function solveLower(lower: Float64Array, b: Float64Array, d: number): Float64Array {
  const width = b.length / d;
  const out = b.slice();
  for (let i = 0; i < d; i++) {
    for (let k = 0; k < i; k++) {
      const weight = lower[i * d + k];
      if (weight !== 0) { for (let j = 0; j < width; j++) out[i * width + j] -= weight * out[k * width + j]; }
    }
    for (let j = 0; j < width; j++) out[i * width + j] /= lower[i * d + i];
  }
  return out;
}

/** The points at rows of whitened coordinates. */
export function pointsAt({ centre, axes }: Frame, z: ArrayLike<number>): Float64Array {
  const d = centre.length;
  const points = product(z, axes, d);
  for (let i = 0; i < points.length; i += d) for (let j = 0; j < d; j++) points[i + j] += centre[j];
  return points;
}
