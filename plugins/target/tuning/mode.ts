/** Finds a target's mode and the curvature there, from gradients alone and whatever the parameters' scales. */
import { type Density, type Frame, InputError, sizeOf } from "../../../plugin.ts";
import { cholesky, crossProduct, diagonal, dot, norm, pointsAt, rowOf, shifted, solveLower } from "./algebra.ts";
import { checkGradient, fixedNoise, slopesAt } from "./probe.ts";

/** The step of finite differences, in deviations. It is long enough for a gradient that was computed in f32. */
const DIFFERENCE = 1e-3;
/** A whitened gradient of this length puts the mode about as many deviations away. */
const FLAT = 1e-5;
const MEMORY = 20;
const ROUNDS = 16;

type Slope = (z: Float64Array) => Promise<Float64Array>;

function noMode(cause: string): InputError {
  return new InputError(
    `Cannot find the target's mode: ${cause}. Check that the gradient is that of the log density, not of its ` +
      "negative, and that every parameter has a proper prior.",
  );
}

/** The t > 0 at which `measure` reaches 1, to about 10%, or undefined if it never does. NaN counts as past it. */
async function crossing(measure: (t: number) => Promise<number>): Promise<number | undefined> {
  let [short, long, t] = [0, Infinity, 1];
  while (long > 1.2 * short) {
    const value = await measure(t);
    if (value > 0.5 && value < 2) return t;
    if (value < 1) short = t;
    else long = t;
    t = long === Infinity ? 8 * short : short === 0 ? long / 8 : Math.sqrt(short * long);
    if (t > 1e30 || t < 1e-30) return undefined;
  }
  return t;
}

/**
 * Scales each axis to the distance over which the log density bends by about 1. At a mode this mends a curvature that
 * says nothing of the width, as at a kink or a flat top; the gentler side counts, since the other may be a wall.
 */
async function fitAxes(density: Density, { centre, axes }: Frame, atMode: boolean): Promise<Frame> {
  const d = centre.length;
  const fitted = axes.slice();
  for (let i = 0; i < d; i++) {
    const axis = rowOf(axes, i, d);
    const scale = await crossing(async (t) => {
      const ends = Float64Array.of(...shifted(centre, -t, axis), ...shifted(centre, t, axis));
      const [behind, ahead] = crossProduct(await density.gradient(ends), axis, d);
      return t * (atMode ? Math.min(behind, -ahead) : Math.abs(behind - ahead) / 2);
    });
    if (scale === undefined && atMode) throw noMode("there is a direction in which the density never falls");
    fitted.set(axis.map((value) => value * (scale ?? 1)), i * d);
  }
  return { centre, axes: fitted };
}

/** A point along `direction` at which the climb has mostly levelled off, or the last before a kink or a wall. */
async function lineSearch(
  slope: Slope,
  from: { z: Float64Array; gradient: Float64Array },
  direction: Float64Array,
): Promise<typeof from> {
  const rise = dot(from.gradient, direction);
  let [best, short, long, t] = [from, 0, Infinity, 1];
  for (let trial = 0; trial < 80 && short < (1 - 1e-6) * long; trial++) {
    const z = shifted(from.z, t, direction);
    const gradient = await slope(z);
    const left = dot(gradient, direction) / rise;
    if (left < 0.7 && left > -0.3) return { z, gradient };
    if (left > 0 && left < Infinity) [best, short] = [{ z, gradient }, t];
    else long = t;
    t = long === Infinity ? 4 * t : short === 0 ? t / 4 : (short + long) / 2;
    if (t > 1e30) throw noMode("the density rises without end");
  }
  return best;
}

/** Limited-memory BFGS from z = 0. */
async function climb(slope: Slope, d: number): Promise<{ z: Float64Array; gradient: Float64Array }> {
  let here: { z: Float64Array; gradient: Float64Array } = {
    z: new Float64Array(d),
    gradient: await slope(new Float64Array(d)),
  };
  const history: { move: Float64Array; bend: Float64Array; product: number }[] = [];
  for (let iteration = 0; iteration < 200 && norm(here.gradient) > FLAT; iteration++) {
    let direction = here.gradient;
    const weights = history.map(({ move, bend, product }) => {
      const weight = dot(move, direction) / product;
      direction = shifted(direction, -weight, bend);
      return weight;
    });
    const [last] = history;
    const scale = last ? last.product / dot(last.bend, last.bend) : 1 / Math.max(1, norm(direction));
    direction = direction.map((value) => scale * value);
    for (let i = history.length - 1; i >= 0; i--) {
      const { move, bend, product } = history[i];
      direction = shifted(direction, weights[i] - dot(bend, direction) / product, move);
    }
    const next = await lineSearch(slope, here, direction);
    const [move, bend] = [shifted(next.z, -1, here.z), shifted(here.gradient, -1, next.gradient)];
    here = next;
    if (norm(move) < 1e-9) break;
    const product = dot(move, bend);
    if (product > 0 && history.unshift({ move, bend, product }) > MEMORY) history.pop();
  }
  return here;
}

/** The Cholesky factor of the curvature at the frame's centre, and whether it had to be made positive definite. */
async function curvatureAt(density: Density, frame: Frame): Promise<{ lower: Float64Array; mended: boolean }> {
  const d = frame.centre.length;
  const side = (step: number): Promise<Float64Array> => slopesAt(density, frame, diagonal(Array(d).fill(step)));
  const change = shifted(await side(-DIFFERENCE), -1, await side(DIFFERENCE));
  const curvature = change.map((value, at) => (value + change[at % d * d + Math.floor(at / d)]) / (4 * DIFFERENCE));
  const sizes = Array.from({ length: d }, (_, i) => Math.abs(curvature[i * d + i]) || 1);
  for (const lift of [0, 1e-8, 1e-4, 1e-2, 1, 4, 4 * d]) {
    const lower = cholesky(shifted(curvature, lift, diagonal(sizes)), d);
    if (typeof lower !== "number") return { lower, mended: lift > 0 };
  }
  return { lower: diagonal(Array(d).fill(1)), mended: true };
}

async function firstFrame(density: Density): Promise<Frame> {
  const d = sizeOf(density.shape);
  const { centre = new Float64Array(d), axes } = density.guess ?? {};
  const gradient = await density.gradient(centre.slice());
  const bad = gradient.findIndex((value) => !Number.isFinite(value));
  if (bad >= 0) {
    throw new InputError(
      `The gradient is ${gradient[bad]} for ${density.names?.[bad] ?? `parameter ${bad}`} at the initial point. Give ` +
        'an "initial" point where the density is positive, and sample a positive parameter as its logarithm.',
    );
  }
  return axes ? { centre, axes } : await fitAxes(density, { centre, axes: diagonal(Array(d).fill(1)) }, false);
}

/**
 * The frame that is centred on the mode and whitens the curvature there.
 * Each round climbs in the last round's frame, so even a condition number past 1e16 is taken in stages.
 */
export async function findMode(density: Density): Promise<Frame> {
  const start = await firstFrame(density);
  const d = start.centre.length;
  await checkGradient(density, start);
  let frame = start;
  for (let round = 0; round < ROUNDS; round++) {
    const { z, gradient } = await climb((at) => slopesAt(density, frame, at), d);
    const peak = { centre: pointsAt(frame, z), axes: frame.axes };
    const { lower, mended } = await curvatureAt(density, peak);
    frame = { centre: peak.centre, axes: solveLower(lower, peak.axes, d) };
    const pivots = Array.from({ length: d }, (_, i) => lower[i * d + i]);
    const familiar = !mended && pivots.every((pivot) => pivot > 0.03 && pivot < 30);
    const arrived = familiar && norm(solveLower(lower, gradient, d)) < 0.01;
    const stalled = round >= 2 && norm(z) < 0.01;
    if (arrived || stalled || (round === ROUNDS - 1 && norm(z) < 3)) {
      // Later rounds mean a curvature that changes fast, which finite differences can misjudge by any factor.
      const smooth = arrived && round === 0 && density.form !== undefined;
      frame = smooth ? frame : await fitAxes(density, frame, true);
      await checkGradient(density, frame);
      return frame;
    }
    if (density.form === undefined && !familiar) frame = await fitAxes(density, frame, false);
    // A saddle or a trough has no gradient either, and a start at the origin is often exactly on one.
    if (mended && round < 2) frame = { ...frame, centre: pointsAt(frame, fixedNoise(d, 1).map((value) => value / 10)) };
  }
  throw noMode(`the search was still moving after ${ROUNDS} rounds`);
}
