/**
 * A target with 2^d modes: its coordinates are independent, each an even mixture of N(-m, s^2) and N(m, s^2).
 *
 * The exact flow keeps each coordinate's quantile. Sending a run's own starting noise to the same quantiles of the
 * target gives an exact sample that is coupled to the run's. Their root mean square distance is an upper bound on W2,
 * takes in the bias from T and delta, and has no noise floor: it is zero for an exact sampler.
 */
import { erf } from "../../cpu/scalar.ts";
import { alphaAt, type Level, type Plugin, sigmaAt, type Values } from "../../mod.ts";
import { DEVIATION, instrument } from "./setting.ts";

/** Far enough for two modes, and near enough that the curvature between them stays above -L. */
export const MODE = 0.7;

const varianceAt = (level: Level): number => (alphaAt(level) * DEVIATION) ** 2 + sigmaAt(level) ** 2;

/** The target, in `d` dimensions. */
export function twoModes(d: number): Plugin<"score"> {
  return instrument("score", "two-modes", {
    load: () => ({
      shape: [d],
      exact: true,
      secondMoment: d * (MODE ** 2 + DEVIATION ** 2),
      lipschitz: () => 1 / DEVIATION ** 2,
      bind: ({ map, perRow, sum }) => ({ x, levels, quantity }) => {
        const weight = (numerator: (level: Level) => number): ReturnType<typeof perRow> =>
          perRow(levels, (level) => numerator(level) / varianceAt(level));
        const pull = weight((level) => alphaAt(level) * MODE);
        const side = map("tanh", sum([pull, x]));
        if (quantity === "score") return sum([pull, side], [weight(() => -1), x]);
        return sum(
          [weight((level) => sigmaAt(level) ** 2 * MODE), side],
          [weight((level) => alphaAt(level) * DEVIATION ** 2), x],
        );
      },
    }),
  });
}

/** Twice the mass between 0 and x, and its derivative. */
function lawAt(level: Level): (x: number) => readonly [number, number] {
  const [centre, width] = [alphaAt(level) * MODE, Math.sqrt(2 * varianceAt(level))];
  return (x) => {
    const [a, b] = [(x - centre) / width, (x + centre) / width];
    return [(erf(a) + erf(b)) / 2, (Math.exp(-a * a) + Math.exp(-b * b)) / (width * Math.sqrt(Math.PI))];
  };
}

/** Where the exact flow carries each value between two levels, by Newton's method inside a shrinking bracket. */
export function transport(values: Values, from: Level, to: Level): Float64Array {
  const [before, after] = [lawAt(from), lawAt(to)];
  return Float64Array.from(values, (value) => {
    const [goal] = before(value);
    let [low, x, high] = [-10, value, 10];
    for (let step = Infinity; Math.abs(step) > 1e-9; x -= step) {
      const [mass, slope] = after(x);
      if (mass < goal) low = x;
      else high = x;
      step = (mass - goal) / slope;
      if (step !== 0 && !(x - step > low && x - step < high)) step = x - (low + high) / 2;
    }
    return x;
  });
}

/** The exact flow as a predictor. */
export const twoModesFlow: Plugin<"predictor"> = instrument("predictor", "exact", {
  order: Infinity,
  cost: () => ({ evaluations: 0, rounds: 0 }),
  *cross({ read, upload, width }, x, { levels }) {
    return upload(transport(yield* read(x), levels[0], levels.at(-1)!), width);
  },
});

/** The root of the mean squared Euclidean distance between paired samples, and its standard error over samples. */
export function coupledDistance(a: Values, b: Values, samples: number): { distance: number; noise: number } {
  const squares = new Float64Array(samples);
  a.forEach((value, i) => squares[Math.floor(i * samples / a.length)] += (value - b[i]) ** 2);
  const mean = squares.reduce((sum, value) => sum + value) / samples;
  const variance = squares.reduce((sum, value) => sum + (value - mean) ** 2, 0) / (samples - 1) / samples;
  return { distance: Math.sqrt(mean), noise: Math.sqrt(variance / mean) / 2 };
}
