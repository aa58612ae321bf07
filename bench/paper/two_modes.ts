/**
 * A target with 2^d modes: its coordinates are independent, each an even mixture of N(-m, 1 / L) and N(m, 1 / L).
 *
 * The exact flow keeps each coordinate's quantile. Sending a run's own starting noise to the same quantiles of the
 * target gives an exact sample that is coupled to the run's. Their root mean square distance is an upper bound on W2,
 * takes in the bias from T and delta, and has no noise floor: it is zero for an exact sampler.
 */
import { erf } from "../../cpu/scalar.ts";
import { alphaAt, type Level, type Plugin, sigmaAt, type Values } from "../../mod.ts";
import { instrument, varianceAt } from "./setting.ts";

/** Far enough for two modes, and near enough that the curvature between them stays above -L. */
export function modeAt(L: number): number {
  return 1.4 / Math.sqrt(L);
}

/** The target, in `d` dimensions. */
export function twoModes(d: number, L: number): Plugin<"score"> {
  const mode = modeAt(L);
  return instrument("score", "two-modes", {
    load: () => ({
      shape: [d],
      exact: true,
      secondMoment: d * (mode ** 2 + 1 / L),
      lipschitz: () => L,
      bind: ({ map, perRow, sum }) => ({ x, levels, quantity }) => {
        const weight = (numerator: (level: Level) => number): ReturnType<typeof perRow> =>
          perRow(levels, (level) => numerator(level) / varianceAt(L, level));
        const pull = weight((level) => alphaAt(level) * mode);
        const side = map("tanh", sum([pull, x]));
        if (quantity === "score") return sum([pull, side], [weight(() => -1), x]);
        return sum(
          [weight((level) => sigmaAt(level) ** 2 * mode), side],
          [weight((level) => alphaAt(level) / L), x],
        );
      },
    }),
  });
}

/** Twice the mass between 0 and x, and its derivative. */
function lawAt(L: number, level: Level): (x: number) => readonly [number, number] {
  const [centre, width] = [alphaAt(level) * modeAt(L), Math.sqrt(2 * varianceAt(L, level))];
  return (x) => {
    const [a, b] = [(x - centre) / width, (x + centre) / width];
    return [(erf(a) + erf(b)) / 2, (Math.exp(-a * a) + Math.exp(-b * b)) / (width * Math.sqrt(Math.PI))];
  };
}

/** Where the exact flow carries each value between two levels, by Newton's method inside a shrinking bracket. */
export function transport(L: number, values: Values, from: Level, to: Level): Float64Array {
  const [before, after] = [lawAt(L, from), lawAt(L, to)];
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
export function twoModesFlow(L: number): Plugin<"predictor"> {
  return instrument("predictor", "exact", {
    order: Infinity,
    cost: () => ({ evaluations: 0, rounds: 0 }),
    *cross({ read, upload, width }, x, { levels }) {
      return upload(transport(L, yield* read(x), levels[0], levels.at(-1)!), width);
    },
  });
}

/** The root of the mean squared Euclidean distance between paired samples, and its standard error over samples. */
export function coupledDistance(a: Values, b: Values, samples: number): { distance: number; noise: number } {
  const squares = new Float64Array(samples);
  a.forEach((value, i) => squares[Math.floor(i * samples / a.length)] += (value - b[i]) ** 2);
  const mean = squares.reduce((sum, value) => sum + value) / samples;
  const variance = squares.reduce((sum, value) => sum + (value - mean) ** 2, 0) / (samples - 1) / samples;
  return { distance: Math.sqrt(mean), noise: Math.sqrt(variance / mean) / 2 };
}
