import { erf } from "../../core/backend/scalar.ts";

export function normalCdf(x: number, mean = 0, std = 1): number {
  return (1 + erf((x - mean) / (std * Math.SQRT2))) / 2;
}

/** The Kolmogorov-Smirnov distance between samples and a distribution function. */
export function ksDistance(samples: ArrayLike<number>, cdf: (x: number) => number): number {
  const n = samples.length;
  return Float64Array.from(samples).sort().reduce(
    (worst, x, i) => Math.max(worst, cdf(x) - i / n, (i + 1) / n - cdf(x)),
    0,
  );
}

/** The distance that `n` true samples exceed with probability `alpha`. */
export function ksCritical(n: number, alpha = 0.001): number {
  return Math.sqrt(-Math.log(alpha / 2) / (2 * n));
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
