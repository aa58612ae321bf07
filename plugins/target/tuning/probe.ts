/** Looks at a target on the host in f64, at points that depend on no run's seed. */
import { type Density, fillUniform, type Frame, InputError, noiseKey } from "../../../plugin.ts";
import { crossProduct, dot, norm, pointsAt, rowOf, shifted, solveLower, transposed } from "./algebra.ts";

/** The gradient in whitened coordinates, at rows of them. */
export async function slopesAt(
  density: Density,
  frame: Frame,
  z: ArrayLike<number>,
  signal?: AbortSignal,
): Promise<Float64Array> {
  return crossProduct(await density.gradient(pointsAt(frame, z), signal), frame.axes, frame.centre.length);
}

/** Unit Gaussians that are the same at every call with one `draw`. */
export function fixedNoise(length: number, draw: number): Float64Array {
  const uniforms = new Float64Array(2 * length);
  fillUniform(uniforms, noiseKey(0, "probe", 0, draw), 0);
  return Float64Array.from(
    { length },
    (_, i) => Math.sqrt(-2 * Math.log(uniforms[2 * i])) * Math.cos(2 * Math.PI * uniforms[2 * i + 1]),
  );
}

/** Whether the gradient is near that of a unit Gaussian, over a cloud half as wide again as one. */
export async function looksGaussian(density: Density, frame: Frame): Promise<boolean> {
  const z = fixedNoise(64 * frame.centre.length, 0).map((value) => 1.5 * value);
  const slopes = await slopesAt(density, frame, z);
  return slopes.every((slope, i) => Math.abs(slope + z[i]) <= 0.2 * Math.max(2, Math.abs(z[i])));
}

/** Throws if the target has a log density, and its gradient is not that function's near the frame's centre. */
export async function checkGradient(density: Density, frame: Frame): Promise<void> {
  if (!density.logDensity) return;
  const d = frame.centre.length;
  const gap = 0.02;
  for (let draw = 0; draw < 4; draw++) {
    const [from, direction] = [fixedNoise(d, 10 + draw), fixedNoise(d, 20 + draw)];
    const ends = Float64Array.of(...from, ...shifted(from, gap, direction));
    const [before, after] = await density.logDensity(pointsAt(frame, ends));
    const slopes = crossProduct(await slopesAt(density, frame, ends), direction, d);
    // The chord's slope lies between those at its ends, even across a kink. The slack allows for a function in f32.
    const chord = (after - before) / gap;
    const slack = 0.02 * (1 + Math.abs(chord)) + 1e-6 * Math.abs(before) / gap;
    if (!(chord < Math.min(...slopes) - slack || chord > Math.max(...slopes) + slack)) continue;
    throw new InputError(
      `The gradient does not match "logDensity": along one direction it gives a slope of ${slopes[0].toPrecision(3)}` +
        `, where the log density has ${chord.toPrecision(3)}. Check its sign and each of its terms.`,
    );
  }
}

/** The share of these whitened points at which the log density curves upwards, on the line from the centre. */
async function convexShare(density: Density, frame: Frame, z: Float64Array): Promise<number> {
  const d = frame.centre.length;
  const stretch = 0.05;
  const change = shifted(await slopesAt(density, frame, shifted(z, stretch, z)), -1, await slopesAt(density, frame, z));
  let convex = 0;
  for (let row = 0; row < z.length / d; row++) {
    const point = rowOf(z, row, d);
    if (dot(rowOf(change, row, d), point) > 0.01 * stretch * dot(point, point)) convex++;
  }
  return convex * d / z.length;
}

/** Whether the log density, on a ray from the centre, falls and then wins back a good part of its fall. */
async function risesAgain(density: Density, frame: Frame, direction: Float64Array): Promise<boolean> {
  const d = direction.length;
  const radii = Array.from({ length: 48 }, (_, i) => 4 * (1.08 ** i - 1));
  const length = norm(direction);
  const z = Float64Array.from(radii.flatMap((radius) => [...direction].map((value) => radius * value / length)));
  // No chain goes this far, so a function that refuses such points is not at fault.
  const slopes = crossProduct(await slopesAt(density, frame, z).catch(() => z.fill(NaN)), direction, d);
  let [height, lowest] = [0, 0];
  for (let i = 1; i < radii.length && Number.isFinite(slopes[i]); i++) {
    height += (radii[i] - radii[i - 1]) * (slopes[i] + slopes[i - 1]) / (2 * length);
    lowest = Math.min(lowest, height);
    if (lowest < -0.1 && height > 0.6 * lowest) return true;
  }
  return false;
}

/** A warning if the density rises again along a line through the mode: an axis, or the way that the search came. */
export async function secondModeWarning(density: Density, frame: Frame): Promise<string | undefined> {
  const d = frame.centre.length;
  const back = shifted(density.guess?.centre ?? new Float64Array(d), -1, frame.centre);
  // The axes at a mode are lower triangular unless a guess made them otherwise, and then this is just one more line.
  const homeward = solveLower(transposed(frame.axes, d).reverse(), back.reverse(), d).reverse();
  const axes = Array.from({ length: Math.min(d, 16) }, (_, i) => new Float64Array(d).fill(1, i, i + 1));
  for (const line of norm(homeward) > 0 && norm(homeward) < Infinity ? [homeward, ...axes] : axes) {
    if (await risesAgain(density, frame, line) || await risesAgain(density, frame, line.map((value) => -value))) {
      return "The target does not look log-concave: it has more than one mode. Chains seldom cross between modes, " +
        "so the samples may miss one or weigh them wrongly.";
    }
  }
}

/** A warning if the log density curves upwards at many of these whitened points, which should be typical of it. */
export async function convexityWarning(density: Density, frame: Frame, z: Float64Array): Promise<string | undefined> {
  const share = await convexShare(density, frame, z);
  if (share < 0.04) return undefined;
  return `The target does not look log-concave: its log density curves upwards at ${Math.round(100 * share)}% of ` +
    "the points tried. Heavy tails or other modes may be sampled too seldom; compare with a run of more steps.";
}
