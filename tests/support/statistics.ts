import * as laws from "../../testing/laws.ts";

export const { ksCritical, ksDistance } = laws;

export function normalCdf(x: number, mean = 0, std = 1): number {
  return laws.normalCdf({ mean, std }, x);
}

/** The least-squares slope of log y against log x. */
export function fitSlope(xs: readonly number[], ys: readonly number[]): number {
  const [u, v] = [xs.map(Math.log), ys.map(Math.log)];
  return covariance(u, v) / covariance(u, u);
}

export function mean(values: ArrayLike<number>): number {
  return Array.from(values).reduce((a, b) => a + b, 0) / values.length;
}

export function covariance(a: ArrayLike<number>, b: ArrayLike<number>): number {
  const [meanA, meanB] = [mean(a), mean(b)];
  return mean(Array.from(a, (value, i) => (value - meanA) * (b[i] - meanB)));
}

export function rmsDistance(a: ArrayLike<number>, b: ArrayLike<number>): number {
  return Math.sqrt(mean(Array.from(a, (value, i) => (value - b[i]) ** 2)));
}

/** One coordinate of every row. */
export function column(data: ArrayLike<number>, width: number, j: number): number[] {
  return Array.from({ length: data.length / width }, (_, r) => data[r * width + j]);
}
