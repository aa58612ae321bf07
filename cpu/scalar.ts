import type { Binary, Unary } from "../core/backend.ts";

/** The error function, from its all-positive series, which does not cancel. It is 1 to f64 precision past 6. */
export function erf(x: number): number {
  if (!(Math.abs(x) < 6)) return Math.sign(x);
  let total = x;
  for (let term = x, n = 1; Math.abs(term) > 1e-17 * Math.abs(total); n++) {
    term *= 2 * x * x / (2 * n + 1);
    total += term;
  }
  return 2 / Math.sqrt(Math.PI) * Math.exp(-x * x) * total;
}

/** What each unary function means, in f64. */
export const UNARY: Readonly<Record<Unary, (x: number) => number>> = {
  identity: (x) => x,
  relu: (x) => Math.max(x, 0),
  silu: (x) => x / (1 + Math.exp(-x)),
  gelu: (x) => x * (1 + erf(x * Math.SQRT1_2)) / 2,
  tanh: Math.tanh,
  sigmoid: (x) => 1 / (1 + Math.exp(-x)),
  sin: Math.sin,
  sqrt: Math.sqrt,
  exp: Math.exp,
  log: Math.log,
};

/** What each binary function means, in f64. */
export const BINARY: Readonly<Record<Binary, (a: number, b: number) => number>> = {
  add: (a, b) => a + b,
  multiply: (a, b) => a * b,
  divide: (a, b) => a / b,
  min: Math.min,
  max: Math.max,
  less: (a, b) => a < b ? 1 : a >= b ? 0 : NaN,
  greater: (a, b) => a > b ? 1 : a <= b ? 0 : NaN,
  equal: (a, b) => a === b ? 1 : a < b || a > b ? 0 : NaN,
};

/** The `q` quantile of sorted values, interpolated linearly. */
export function quantileOf(sorted: ArrayLike<number>, q: number): number {
  const rank = q * (sorted.length - 1);
  const below = sorted[Math.floor(rank)];
  return below + (rank % 1) * (sorted[Math.ceil(rank)] - below);
}

/** The `q` quantile of the magnitudes of `values`. */
export function magnitudeQuantile(values: ArrayLike<number>, q: number): number {
  return quantileOf(Float64Array.from(values, Math.abs).sort(), q);
}
