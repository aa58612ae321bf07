/** Measures a target once, when it is loaded: its whitening, the step that it needs and the time that it takes. */
import {
  type Backend,
  type Course,
  type Density,
  type Frame,
  type Landscape,
  ModelError,
  sizeOf,
  type Survey,
} from "../../../plugin.ts";
import { cholesky, crossProduct, diagonal, norm, pointsAt, product, shifted, transposed } from "./algebra.ts";
import { bindGradient, limitForce } from "./gradient.ts";
import { findMode } from "./mode.ts";
import { runPilot } from "./pilot.ts";
import { convexityWarning, fixedNoise, looksGaussian, secondModeWarning } from "./probe.ts";

/** On a unit Gaussian the start is forgotten as (1 + t) e^-t, which is 5e-4 at 10. Exponential tails take longer. */
const DURATION = { gaussian: 10, skewed: 16, trial: 8 };
/** The inflation of the variance that is aimed for, which a unit Gaussian has at the usual step, and the most that is accepted. */
const INFLATION = { aim: 0.005, most: 0.01 };
const FORCE_LIMIT = 80;
/** The share of the gradient that the limit may take away. It widens the samples by about half as much. */
const MOST_LOST = 0.05;
const MAX_CURVATURE = 8000;
const TRIALS = 24;
/** Chains that spread this far past the mode's width will never stop, and their gradients would soon overflow f32. */
const MOST_GROWTH = 1e14;

/** What is measured of a target. */
type Measured = Pick<Survey, "frame" | "landscape" | "forceLimit" | "warnings"> & { readonly doubt?: string };

/** What trial chains run with: a back end, and a method whose inflation grows as curvature^2 stepSize^3. */
interface Instruments {
  backend(): Backend | Promise<Backend>;
  course(landscape: Landscape): Course;
}

/** The worst direction's inflation. One that lies across the axes shows as their total excess over the typical axis. */
function worstInflation(inflation: Float64Array): number {
  const sorted = inflation.slice().sort();
  const typical = sorted[(sorted.length - 1) >> 1];
  return sorted.reduce((total, value) => total + Math.max(0, value - 1.3 * typical), 1.3 * typical);
}

function largestEigenvalue(matrix: Float64Array, d: number): number {
  let vector = fixedNoise(d, 2);
  for (let iteration = 0; iteration < 30; iteration++) {
    const length = norm(vector);
    vector = crossProduct(vector.map((value) => value / length), matrix, d);
  }
  return norm(vector);
}

/**
 * Axes that are stretched further wherever chains ran freely. A trial is too short to fill a target that is far wider
 * than its frame, as a cone is when seen from its tip, and the spread alone would widen the frame only twofold.
 */
function stretched(axes: Float64Array, points: Float64Array, d: number): Float64Array {
  const count = points.length / d;
  const columns = transposed(points.map((value) => value / Math.sqrt(count)), d);
  const moments = crossProduct(columns, columns, count);
  const reach = largestEigenvalue(moments, d);
  if (reach < 3.5 * (1 + Math.sqrt(d / count)) ** 2) return axes;
  return shifted(axes, 6 / reach ** 2, product(moments, product(moments, axes, d), d));
}

/** The frame that whitens these points, their widest variance, and whether the old frame did nearly as well. */
function refit(frame: Frame, points: Float64Array): { frame: Frame; widest: number; fitted: boolean } {
  const d = frame.centre.length;
  const count = points.length / d;
  const mean = product(new Float64Array(count).fill(1 / count), points, count);
  const columns = transposed(points.map((value, at) => (value - mean[at % d]) / Math.sqrt(count)), d);
  const covariance = crossProduct(columns, columns, count);
  // Snapshots of one chain are correlated. With many parameters most of a correlation is noise, and is shrunk away.
  const independent = count / 2;
  const trust = independent / (independent + d * d / 32);
  const shrunk = covariance.map((value, at) => at % (d + 1) === 0 ? value : trust * value);
  const factor = cholesky(shrunk, d);
  const lower = typeof factor === "number" ? diagonal(Array(d).fill(1)) : factor;
  const widest = largestEigenvalue(covariance, d) / (1 + Math.sqrt((d - 1) / independent)) ** 2;
  const fitted = norm(mean) < 1 + Math.sqrt(4 * d / independent) &&
    mean.every((_, i) => lower[i * d + i] > 0.6 && lower[i * d + i] < 1.25) && (widest < 1.5 || trust < 0.5);
  return {
    frame: { centre: pointsAt(frame, mean), axes: product(transposed(lower, d), stretched(frame.axes, points, d), d) },
    widest,
    fitted,
  };
}

/** Refits the frame and the step to trial chains, until the chains fill the frame and the steps do not inflate them. */
async function adapt(density: Density, mode: Frame, instruments: Instruments): Promise<Measured> {
  const dimension = mode.centre.length;
  const backend = await instruments.backend();
  const forceLimit = FORCE_LIMIT + 8 * Math.sqrt(dimension);
  let [frame, curvature, failures] = [mode, 1, 0];
  for (let seed = 1;; seed++) {
    const course = instruments.course({ dimension, curvature, duration: DURATION.trial });
    const found = await runPilot({ density, frame, course, forceLimit, backend, seed }).catch((error: unknown) => {
      // Too long a step can throw a chain to where a sound gradient overflows.
      if (!(error instanceof ModelError) || ++failures > 3) throw error;
    });
    const inflation = found ? worstInflation(found.inflation) : NaN;
    const last = seed >= TRIALS || norm(frame.axes) > MOST_GROWTH * norm(mode.axes);
    const stiffest = curvature === MAX_CURVATURE;
    const change = Math.min(8, Math.max(0.25, (inflation / INFLATION.aim) ** 0.6)) || 8;
    const next = (factor: number): number => Math.min(MAX_CURVATURE, Math.max(1, curvature * factor));
    // Chains that the steps inflate this much say nothing of the target's shape.
    if (!(inflation < 0.5) && !stiffest && !last) {
      curvature = next(change);
      continue;
    }
    if (!found || !found.points.every(Number.isFinite)) {
      throw new ModelError("Trial chains diverged at every step size. Check that the target's gradient is finite.");
    }
    const { frame: refitted, widest, fitted } = refit(frame, found.points);
    if (!last && !(fitted && (inflation < INFLATION.most || stiffest))) {
      curvature = next(change * Math.max(1, Math.min(4, widest) ** 0.75));
      frame = fitted ? frame : refitted;
      continue;
    }
    const warnings = [
      !fitted && "The chains have not settled: trial chains kept spreading or drifting. The target may have heavy " +
        'tails or no finite mass. Check its priors, and compare with a run of more "steps".',
      (inflation > 4 * INFLATION.most || found.lost > MOST_LOST) &&
      "The target has walls or ripples that are too steep for the chains to follow, so the samples may be " +
        "too widely spread. Use a narrower prior, or sample bounded parameters on an unbounded scale.",
    ];
    return {
      frame,
      forceLimit,
      landscape: { dimension, curvature: next(change), duration: DURATION.skewed * Math.min(4, Math.max(1, widest)) },
      warnings: warnings.filter((line) => line !== false),
      doubt: density.form ? undefined : await convexityWarning(density, frame, found.points),
    };
  }
}

/** Measures a target. The result depends on no seed, batch or back end of a run. */
export async function surveyTarget(density: Density, instruments: Instruments): Promise<Survey> {
  const dimension = sizeOf(density.shape);
  const { centre, axes } = density.guess ?? {};
  const exact = density.form === "gaussian" && centre && axes ? { centre, axes } : undefined;
  const frame = exact ?? await findMode(density);
  const plain: Measured = {
    frame,
    landscape: { dimension, curvature: 1, duration: DURATION.gaussian },
    forceLimit: Infinity,
    warnings: [],
  };
  const gaussian = exact || await looksGaussian(density, frame);
  const { doubt, ...survey } = gaussian ? plain : await adapt(density, frame, instruments);
  const shape = (density.form ? undefined : await secondModeWarning(density, frame)) ?? doubt;
  return {
    ...survey,
    unwhiten: { outputs: dimension, inputs: dimension, values: transposed(survey.frame.axes, dimension) },
    warnings: [...density.warnings ?? [], ...shape ? [shape] : [], ...survey.warnings],
    bind: (ops) => bindGradient(density, survey.frame, ops),
    limitForce: (ops, force) => limitForce(ops, force, survey.forceLimit),
  };
}
