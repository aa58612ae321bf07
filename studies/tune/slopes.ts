/**
 * How a scheme's result moves with each of its parameters, from forward calls alone. One finite difference for each
 * parameter would take about N^3 / 6 rows per sample for N calls. But the changes of one state lie near a few
 * directions, so the model is asked about only those, which takes a few N.
 */
import { type Level, sigmaAt } from "../../core/levels.ts";
import type { Work } from "../../core/ops.ts";
import { crossProduct, dot, norm, rowOf, shifted } from "../../plugins/target/tuning/algebra.ts";
import type { Ask, SampleSet } from "./sample_set.ts";
import { gridLevels, type Scheme, weightsOf } from "./scheme.ts";
import { combine, type Trial } from "./trial.ts";

/** One number of a scheme: a stage's correction, or without `index` the logarithm of its level. */
export interface Parameter {
  readonly stage: number;
  readonly index?: number;
}

/** The size of a probe, beside the state's noise. It is long enough to stand clear of a half-precision model's rounding. */
const PROBE = 0.02;
const NUDGE = 1e-6;

/** A scheme with each parameter moved. */
export function moved(scheme: Scheme, parameters: readonly Parameter[], move: ArrayLike<number>): Scheme {
  const [levels, corrections] = [[...scheme.levels], scheme.corrections.map((values) => values.slice())];
  parameters.forEach(({ stage, index }, p) => {
    if (index === undefined) levels[stage] *= Math.exp(move[p]);
    else corrections[stage][index] += move[p];
  });
  return { ...scheme, levels, corrections };
}

/** For each stage, the slopes of its weights, as a row for each parameter up to its own. */
function weightSlopes(scheme: Scheme, parameters: readonly Parameter[]): Float64Array[] {
  const nudged = parameters.map((parameter) => weightsOf(moved(scheme, [parameter], [NUDGE])));
  return weightsOf(scheme).map((weights, stage) =>
    Float64Array.from(
      nudged.filter((_, p) => parameters[p].stage <= stage)
        .flatMap((all) => [...all[stage]].map((weight, j) => (weight - weights[j]) / NUDGE)),
    )
  );
}

function addTo(target: Float64Array, weight: number, values: Float64Array): void {
  for (let i = 0; i < values.length; i++) target[i] += weight * values[i];
}

/** Takes at most `most` orthonormal directions out of some rows, the longest first, and leaves the rest in `rows`. */
function takeDirections(
  rows: Float64Array,
  width: number,
  most: number,
): { directions: Float64Array[]; shares: Float64Array[] } {
  const each = Array.from({ length: rows.length / width }, (_, row) => rowOf(rows, row, width));
  const [directions, shares]: Float64Array[][] = [[], []];
  let largest: number | undefined;
  while (directions.length < most) {
    const lengths = each.map(norm);
    const longest = Math.max(...lengths);
    if (!(longest > 1e-6 * (largest ??= longest))) break;
    const direction = each[lengths.indexOf(longest)].map((value) => value / longest);
    const share = crossProduct(rows, direction, width);
    each.forEach((row, i) => addTo(row, -share[i], direction));
    directions.push(direction);
    shares.push(share);
  }
  return { directions, shares };
}

/**
 * The model's Jacobian times some rows, which are `shares` of the `directions` plus `rest`, given its `images` of those
 * directions. Of the rest, its symmetry gives the part that falls along them. The part across them is guessed from a
 * diagonal that is fitted to the probes, since a denoiser holds some values fast and lets others follow its input.
 */
function throughModel(
  rest: Float64Array,
  shares: Float64Array[],
  directions: Float64Array[],
  images: Float64Array[],
): Float64Array {
  if (directions.length === 0) return rest;
  const width = directions[0].length;
  const overall = dot(images.at(-1)!, directions.at(-1)!);
  const diagonal = directions[0].map((_, at) => {
    let [answered, probed] = [overall / width, 1 / width];
    directions.forEach((direction, i) => {
      answered += images[i][at] * direction[at];
      probed += direction[at] ** 2;
    });
    return answered / probed;
  });
  const result = rest.map((value, i) => diagonal[i % width] * value);
  const along = directions.map((direction, i) =>
    shifted(crossProduct(rest, images[i], width), -1, crossProduct(result, direction, width))
  );
  directions.forEach((direction, i) =>
    shares[i].forEach((share, row) => {
      addTo(rowOf(result, row, width), share, images[i]);
      addTo(rowOf(result, row, width), along[i][row], direction);
    })
  );
  return result;
}

/** The slopes of each sample's result, as a row for each parameter. `beside` gives a level near another. */
export function slopesOf(
  set: SampleSet,
  { scheme, known }: Trial,
  parameters: readonly Parameter[],
  probes: number,
  beside: (level: Level) => Level,
): Promise<Float64Array[]> {
  const { width } = set;
  const [weights, direct] = [weightsOf(scheme), weightSlopes(scheme, parameters)];

  function* ofSample(ask: Ask, sample: number): Work<Float64Array> {
    const ofEstimates: Float64Array[] = [];
    for (let stage = 0;; stage++) {
      const slopes = combine(direct[stage], known[sample], stage, width);
      ofEstimates.forEach((earlier, j) => addTo(slopes, weights[stage][j + 1], earlier));
      if (stage === weights.length - 1) return slopes;

      const [level, state] = [scheme.levels[stage], combine(weights[stage], known[sample], stage, width)];
      const own = parameters.findIndex((parameter) => parameter.stage === stage && parameter.index === undefined);
      const { directions, shares } = takeDirections(slopes, width, probes);
      const length = PROBE * sigmaAt(level) * Math.sqrt(width);
      const levels = Float64Array.of(...directions.map(() => level), ...own < 0 ? [] : [beside(level)]);
      const states = new Float64Array(levels.length * width);
      levels.forEach((_, i) => states.set(directions[i] ? shifted(state, length, directions[i]) : state, i * width));
      const answers = yield* ask(states, levels, new Int32Array(levels.length).fill(sample));
      const change = (i: number, step: number): Float64Array =>
        shifted(rowOf(answers, i, width), -1, rowOf(known[sample], stage + 1, width)).map((value) => value / step);

      const result = throughModel(slopes, shares, directions, directions.map((_, i) => change(i, length)));
      if (own >= 0) addTo(rowOf(result, own, width), 1, change(directions.length, Math.log(levels.at(-1)! / level)));
      ofEstimates.push(result);
    }
  }

  return set.consult(gridLevels(scheme), function* (ask) {
    const all: Float64Array[] = [];
    for (let sample = 0; sample < set.count; sample++) all.push(yield* ofSample(ask, sample));
    return all;
  });
}
