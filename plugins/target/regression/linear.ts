/** The posterior of a linear regression. The data is reduced to p + 1 rows first, so a gradient's cost is free of n. */
import { type Batch, countOf, type Density, type Files, type Frame, InputError, type Ops } from "../../../plugin.ts";
import { crossProduct, dot, norm, product, rowOf, shifted, transposed } from "../tuning/algebra.ts";
import { loadDesign } from "./design.ts";
import { layer, leadingColumns, ridge, triangulate, whitenedPrior } from "./least_squares.ts";
import { DEFAULT_PRIOR_STD, type LinearRegressionOptions } from "./options.ts";
import { extended, judgePrior, momentsOf, presentIn, scaledBasis } from "./prior.ts";

/** A regression on `n` observations, as p + 1 rows that give every choice of coefficients the same sum of squares. */
interface Reduced {
  readonly n: number;
  readonly p: number;
  /** The rows [x y]. */
  readonly rows: Float64Array;
  readonly x: Float64Array;
  readonly y: Float64Array;
  readonly priorStd: number;
}

function residuals({ x, y, p }: Reduced, coefficients: Float64Array): Float64Array {
  return shifted(y, -1, crossProduct(coefficients, x, p));
}

/** The gradient in the coefficients, for residuals of precision `weight`. */
function pullOn(model: Reduced, coefficients: Float64Array, weight: number): Float64Array {
  const fit = product(residuals(model, coefficients).map((value) => weight * value), model.x, model.p + 1);
  return shifted(fit, -1 / model.priorStd ** 2, coefficients);
}

function eachRow(
  points: Float64Array,
  width: number,
  compute: (point: Float64Array) => ArrayLike<number>,
): Float64Array {
  const out = new Float64Array(points.length);
  for (let row = 0; row < points.length / width; row++) out.set(compute(rowOf(points, row, width)), row * width);
  return out;
}

/** e^x, as the odds of a sigmoid. */
function exp(ops: Ops, x: Batch): Batch {
  return ops.zip("divide", ops.map("sigmoid", x), ops.map("sigmoid", ops.sum([-1, x])));
}

/** The whitened gradient in (coefficients, log sigma). Residuals are in units of the centre's sigma. */
function bindJoint(model: Reduced, noisePriorStd: number, ops: Ops, frame: Frame): (z: Batch) => Batch {
  const { n, p } = model;
  const d = p + 1;
  const coefficients = { centre: frame.centre.subarray(0, p), axes: leadingColumns(frame.axes, d, p) };
  const sigma = Math.exp(frame.centre[p]);
  const logAxis = frame.axes.filter((_, at) => at % d === p);
  const fitted = crossProduct(model.x, coefficients.axes, p).map((value) => value / sigma);
  const [forward, backward] = [layer(fitted.map((value) => -value), d), layer(transposed(fitted, d), d)];
  const [toLogWeight, fromLog] = [layer(logAxis.map((value) => -2 * value), d), layer(logAxis, 1)];
  const prior = whitenedPrior(coefficients, model.priorStd);
  const atCentre = ops.constant(residuals(model, coefficients.centre).map((value) => value / sigma), d);
  // Each observation gives -log sigma, and the change of variable gives one back.
  const pull = ops.constant(shifted(prior.offset, 1 - n, logAxis), d);
  const noisePull = ops.constant([-((sigma / noisePriorStd) ** 2)], 1);
  return (z) => {
    const errors = ops.dense(z, forward, atCentre);
    const weight = exp(ops, ops.dense(z, toLogWeight));
    const weighted = ops.zip("multiply", errors, weight);
    const fromPrior = ops.zip("divide", ops.sum([ops.weights(z.rows).fill(1), noisePull]), weight);
    const onLog = ops.sum([1, ops.dot(weighted, errors)], [1, fromPrior]);
    return ops.dense(weighted, backward, ops.dense(onLog, fromLog, ops.dense(z, prior.matrix, pull)));
  };
}

/**
 * A sigma from which to seek the mode. A prior that conflicts with the data makes a second mode, where the noise
 * explains everything, so this scans for the higher one. The coefficients are integrated out.
 */
function likeliestNoise(model: Reduced, least: number, noisePriorStd: number): number {
  const { n, p, rows, priorStd } = model;
  const most = Math.max(least, norm(model.y) / Math.sqrt(n));
  const candidates = Array.from({ length: 8 }, (_, i) => least * (most / least) ** (i / 7));
  const heights = candidates.map((sigma) => {
    const { centre, axes } = ridge(rows, p, sigma, priorStd);
    const logVolume = centre.reduce((total, _, i) => total + Math.log(axes[i * p + i]), 0);
    const squares = (norm(residuals(model, centre)) / sigma) ** 2 + (norm(centre) / priorStd) ** 2;
    return logVolume + (1 - n) * Math.log(sigma) - (squares + (sigma / noisePriorStd) ** 2) / 2;
  });
  return candidates[heights.indexOf(Math.max(...heights))];
}

/** The density of the coefficients and log sigma together. */
function jointDensity(model: Reduced, noisePriorStd: number, leastNoise: number): Omit<Density, "names"> {
  const { n, p, rows, priorStd } = model;
  const d = p + 1;
  const sigma = likeliestNoise(model, leastNoise, noisePriorStd);
  const given = ridge(rows, p, sigma, priorStd);
  const axes = new Float64Array(d * d).fill(1 / Math.sqrt(2 * n), -1);
  for (let i = 0; i < p; i++) axes.set(rowOf(given.axes, i, p), i * d);
  const isSigma = new Float64Array(d).fill(1, p);
  const intoLast = layer(isSigma, 1);
  return {
    shape: [d],
    guess: { centre: Float64Array.of(...given.centre, Math.log(sigma)), axes },
    gradient: (points) =>
      eachRow(points, d, (point) => {
        const [coefficients, weight] = [point.subarray(0, p), Math.exp(-2 * point[p])];
        const errors = residuals(model, coefficients);
        const onLog = weight * dot(errors, errors) + 1 - n - 1 / (weight * noisePriorStd ** 2);
        return [...pullOn(model, coefficients, weight), onLog];
      }),
    bind: (ops, frame) => bindJoint(model, noisePriorStd, ops, frame),
    present(ops, points): Batch {
      const [last, others] = [ops.upload(isSigma, d), ops.upload(isSigma.map((flag) => 1 - flag), d)];
      const sigmas = exp(ops, ops.dot(points, last));
      return ops.dense(sigmas, intoLast, ops.zip("multiply", points, others));
    },
  };
}

/** Loads the data and builds the density. */
export async function linearDensity(options: LinearRegressionOptions, files: Files): Promise<Density> {
  const { noiseStd, priorStd = DEFAULT_PRIOR_STD } = options;
  const design = await loadDesign(options, files, { extras: noiseStd ? [] : ["sigma"], binary: false });
  const { names, x, y, label } = design;
  const [n, p] = [y.length, names.length];
  const table = new Float64Array(n * (p + 1));
  for (let i = 0; i < n; i++) {
    table.set(rowOf(x, i, p), i * (p + 1));
    table[i * (p + 1) + p] = y[i];
  }
  const reduced = triangulate(p + 1, table);
  const size = norm(y) / Math.sqrt(n);
  const leastNoise = Math.abs(reduced[reduced.length - 1]) / Math.sqrt(n);
  if (!noiseStd && !(leastNoise > 1e-13 * size)) {
    throw new InputError(
      `The columns fit the response ${label} exactly (${countOf(n, "row")}, ${
        countOf(p, "coefficient")
      }), so the noise cannot be ` +
        'estimated. Give "noiseStd", more rows or fewer "columns".',
    );
  }
  const likelihood = { rows: reduced, noiseStd: noiseStd ?? leastNoise * Math.sqrt(n / Math.max(1, n - p)) };
  const basis = scaledBasis(design, { size, spread: momentsOf(y).spread, leastStretch: 1 });
  const { scaled, warnings: conflicts } = judgePrior(names, likelihood, basis, options.priorStd);
  const warnings = [...design.notes, ...conflicts];
  const rows = scaled ? product(reduced, extended(basis, p), p + 1) : reduced;
  const model = {
    n,
    p,
    rows,
    priorStd,
    x: leadingColumns(rows, p + 1, p),
    y: rows.filter((_, at) => at % (p + 1) === p),
  };
  if (!noiseStd) {
    const { noisePriorStd = 2.5 * size } = options;
    if (leastNoise > 4 * noisePriorStd) {
      warnings.push(
        `The prior and the data conflict: the data put "sigma" near ${leastNoise.toPrecision(3)} or above, but ` +
          `"noisePriorStd" is ${noisePriorStd}. Raise it, or leave it out.`,
      );
    }
    const joint = jointDensity(model, noisePriorStd, leastNoise);
    const unscale = presentIn(extended(basis, p), p + 1);
    const present: Density["present"] = scaled
      ? (ops, points) => unscale(ops, joint.present!(ops, points))
      : joint.present;
    return { ...joint, present, names: [...names, "sigma"], warnings };
  }
  return {
    shape: [p],
    names,
    warnings,
    present: scaled ? presentIn(basis, p) : undefined,
    form: "gaussian",
    guess: ridge(rows, p, noiseStd, priorStd),
    gradient: (points) => eachRow(points, p, (point) => pullOn(model, point, noiseStd ** -2)),
    bind: (ops) => (z) => ops.sum([-1, z]),
  };
}
