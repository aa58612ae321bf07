/** Dense linear algebra in f64 on the host. Matrices are flat and row-major. */
import type { Frame } from "../../../plugin.ts";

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

/** A B, where B has `inner` rows. They are taken four at a time, which saves most loads and stores of the result. */
export function product(a: ArrayLike<number>, b: Float64Array, inner: number): Float64Array {
  const [rows, width] = [a.length / inner, b.length / inner];
  const out = new Float64Array(rows * width);
  for (let i = 0; i < rows; i++) {
    const to = i * width;
    let k = 0;
    for (; k + 4 <= inner; k += 4) {
      const at = i * inner + k;
      const w0 = a[at], w1 = a[at + 1], w2 = a[at + 2], w3 = a[at + 3];
      if (w0 === 0 && w1 === 0 && w2 === 0 && w3 === 0) continue;
      for (let j = 0, from = k * width; j < width; j++, from++) {
        out[to + j] += w0 * b[from] + w1 * b[from + width] + w2 * b[from + 2 * width] + w3 * b[from + 3 * width];
      }
    }
    for (; k < inner; k++) for (let j = 0; j < width; j++) out[to + j] += a[i * inner + k] * b[k * width + j];
  }
  return out;
}

/** A B^T, where both have `inner` columns. Four sums run side by side, so that none waits for its last addition. */
export function crossProduct(a: Float64Array, b: Float64Array, inner: number): Float64Array {
  const [rows, width] = [a.length / inner, b.length / inner];
  const out = new Float64Array(rows * width);
  for (let i = 0; i < rows; i++) {
    let j = 0;
    for (; j + 4 <= width; j += 4) {
      let s0 = 0, s1 = 0, s2 = 0, s3 = 0;
      for (let k = 0, from = j * inner; k < inner; k++, from++) {
        const value = a[i * inner + k];
        s0 += value * b[from];
        s1 += value * b[from + inner];
        s2 += value * b[from + 2 * inner];
        s3 += value * b[from + 3 * inner];
      }
      const to = i * width + j;
      out[to] = s0, out[to + 1] = s1, out[to + 2] = s2, out[to + 3] = s3;
    }
    for (; j < width; j++) for (let k = 0; k < inner; k++) out[i * width + j] += a[i * inner + k] * b[j * inner + k];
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
