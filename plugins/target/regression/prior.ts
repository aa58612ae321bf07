/**
 * The prior on a regression's coefficients. It is N(0, priorStd^2 I) in the data's own units. That can decide the answer
 * when a column is far from zero or on an unusual scale, so each fit is also made under a prior that is scaled to the
 * data. Where the two disagree, a default prior gives way to the scaled one, and a stated prior draws a warning.
 */
import { type Batch, describe, type Frame, type Ops } from "../../../plugin.ts";
import { crossProduct, diagonal, norm, product, rowOf, transposed } from "../tuning/algebra.ts";
import type { Design } from "./design.ts";
import { layer, ridge } from "./least_squares.ts";
import { DEFAULT_PRIOR_STD } from "./options.ts";

/** A prior matters if it moves a mean by this many deviations, or narrows a deviation by this share. */
const [NOTICEABLE_SHIFT, NOTICEABLE_SPREAD] = [0.25, 0.1];

/** How large a response is, in the units of x . b. */
export interface ResponseSize {
  /** Its deviation. */
  readonly spread: number;
  /** Its root mean square. */
  readonly size: number;
  /** The least factor on a coefficient's prior. Nearly collinear columns need more room than their own scales give. */
  readonly leastStretch: number;
}

/** A likelihood, or a quadratic that stands for it: p + 1 rows [x y], and the deviation of their noise. */
export interface Likelihood {
  readonly rows: Float64Array;
  readonly noiseStd: number;
}

/** The mean of some values, and their deviation, which is exactly 0 if they are all the same. */
export function momentsOf(values: Float64Array): { mean: number; spread: number } {
  const mean = values[0] + values.reduce((total, value) => total + (value - values[0]), 0) / values.length;
  return { mean, spread: norm(values.map((value) => value - mean)) / Math.sqrt(values.length) };
}

/**
 * The scaled prior, as the p by p matrix A for which the coefficients are A u, with u under the default prior. It is that
 * prior on standardised columns, so its constant term is the response at the columns' means, and not at their zeros.
 */
export function scaledBasis({ x, y, names }: Design, response: ResponseSize): Float64Array {
  const p = names.length;
  const columns = names.map((_, j) => momentsOf(y.map((_, i) => x[i * p + j])));
  const constant = columns.findIndex(({ mean, spread }) => spread === 0 && mean !== 0);
  const stretches = columns.map(({ mean, spread }, j) => {
    const [effect, unit] = constant < 0 || j === constant
      ? [response.size, Math.hypot(mean, spread)]
      : [response.spread, spread];
    return unit === 0 ? 1 : Math.max(response.leastStretch, effect / unit);
  });
  const basis = diagonal(stretches);
  columns.forEach(({ mean }, j) => {
    if (constant >= 0 && j !== constant) basis[constant * p + j] = -stretches[j] * mean / columns[constant].mean;
  });
  return basis;
}

/** The basis with one more parameter, which it leaves alone. */
export function extended(basis: Float64Array, p: number): Float64Array {
  const larger = diagonal(Array(p + 1).fill(1));
  for (let i = 0; i < p; i++) larger.set(rowOf(basis, i, p), i * (p + 1));
  return larger;
}

/** The `present` of a density that is sampled in a basis of d parameters. */
export function presentIn(basis: Float64Array, d: number): (ops: Ops, points: Batch) => Batch {
  const matrix = layer(basis, d);
  return (ops, points) => ops.dense(points, matrix);
}

function marginalsOf({ centre, axes }: Frame): { mean: number; spread: number }[] {
  const columns = transposed(axes, centre.length);
  return Array.from(centre, (mean, j) => ({ mean, spread: norm(rowOf(columns, j, centre.length)) }));
}

/** Whether to sample in the scaled `basis`, and what to warn of. `stated` is the `priorStd` that the user gave. */
export function judgePrior(
  names: readonly string[],
  { rows, noiseStd }: Likelihood,
  basis: Float64Array,
  stated: number | undefined,
): { readonly scaled: boolean; readonly warnings: readonly string[] } {
  const [p, priorStd] = [names.length, stated ?? DEFAULT_PRIOR_STD];
  const { centre, axes } = ridge(product(rows, extended(basis, p), p + 1), p, noiseStd, DEFAULT_PRIOR_STD);
  const free = marginalsOf({ centre: crossProduct(centre, basis, p), axes: crossProduct(axes, basis, p) });
  // Coefficients that were drawn from the prior pass this bound in under one fit in a hundred.
  const bound = Math.max(4, Math.sqrt(2 * Math.log(100 * p)));
  const far = free.findIndex(({ mean, spread }) => Math.abs(mean) > bound * Math.hypot(priorStd, spread));
  if (stated === undefined) {
    const moved = marginalsOf(ridge(rows, p, noiseStd, priorStd)).some(({ mean, spread }, j) =>
      Math.abs(mean - free[j].mean) > NOTICEABLE_SHIFT * Math.max(spread, free[j].spread) ||
      spread < (1 - NOTICEABLE_SPREAD) * free[j].spread
    );
    return { scaled: moved || far >= 0, warnings: [] };
  }
  if (far < 0) return { scaled: false, warnings: [] };
  const warning = `The prior and the data conflict: the data put ${describe(names[far])} near ` +
    `${
      free[far].mean.toPrecision(3)
    }, but "priorStd" ${stated} holds it near 0. That bends the other parameters too, and ` +
    'can make a second mode that the chains miss. Leave "priorStd" out, raise it, or centre the columns.';
  return { scaled: false, warnings: [warning] };
}
