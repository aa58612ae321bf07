/**
 * Total variation distance from the target N(0, I / L), in any dimension.
 *
 * On this target every sampler here is linear and treats each coordinate alike. Given a sample's midpoints, its output
 * is therefore N(0, v I), and one coordinate is enough to find v. Over the midpoints, the output's law is a mixture of
 * those Gaussians. It and the target are both spherical, so their distance is that between the laws of the radius: an
 * integral in one variable.
 */
import {
  alphaAt,
  type Batch,
  type CorrectorContext,
  type Pipeline,
  pipeline,
  type Plugin,
  stepwise,
  type Work,
} from "../../mod.ts";
import type { Trial } from "./search.ts";
import { instrument, type Setting, varianceAt } from "./setting.ts";

/** The target, in `d` dimensions. A mixture of one component would take several times as long. */
export function gaussianTarget(d: number, L: number): Plugin<"score"> {
  return instrument("score", "gaussian", {
    load: () => ({
      shape: [d],
      exact: true,
      secondMoment: d / L,
      lipschitz: (level) => 1 / varianceAt(L, level),
      bind: ({ perRow, sum }) => ({ x, levels, quantity }) =>
        sum([perRow(levels, (level) => (quantity === "score" ? -1 : alphaAt(level) / L) / varianceAt(L, level)), x]),
    }),
  });
}

/** The exact flow, which leaves only a corrector's own error. */
export function gaussianFlow(L: number): Plugin<"predictor"> {
  return instrument(
    "predictor",
    "exact",
    stepwise({
      order: Infinity,
      cost: 0,
      // deno-lint-ignore require-yield
      *step({ sum }, { x, from, to }) {
        return sum([Math.sqrt(varianceAt(L, to) / varianceAt(L, from)), x]);
      },
    }),
  );
}

/**
 * A corrector that maps the state's deviation, in place of the state. The real one gives a x + sum of b_k z_k over its
 * draws z_k. Run on a column that holds x in row 0 and draw k in row k, it returns a and every b_k at once.
 */
export function onDeviations(corrector: Plugin<"corrector">): Plugin<"corrector"> {
  const known = new Map<number, { gain: number; added: number }>();
  function* respond(context: CorrectorContext): Work<{ gain: number; added: number }> {
    // Two draws a step, the first velocity, and x.
    const rows = 2 * corrector.cost(context).evaluations + 2;
    let used = 0;
    const unit = (): Batch => {
      if (used === rows) throw new Error("The corrector draws more noise than there are rows for.");
      return context.upload(new Float64Array(rows).fill(1, used, ++used), 1);
    };
    const [gain, ...weights] = yield* context.read(yield* corrector.correct({ ...context, noise: unit }, unit()));
    return { gain, added: weights.reduce((sum, weight) => sum + weight * weight, 0) };
  }
  return instrument("corrector", "deviations", {
    cost: corrector.cost,
    *correct(context, x) {
      // The curvature is all that the response depends on.
      const { gain, added } = known.get(context.lipschitz) ?? (yield* respond(context));
      known.set(context.lipschitz, { gain, added });
      return context.map("sqrt", context.zip("add", context.sum([gain * gain, context.zip("multiply", x, x)]), added));
    },
  });
}

/** The output's variance for each of `draws` sets of midpoints. A corrector must come from `onDeviations`. */
export async function outputVariances(
  L: number,
  roles: Pipeline,
  draws: number,
): Promise<{ variances: number[]; cost: number }> {
  const sampler = pipeline({ ...roles, score: gaussianTarget(1, L) });
  const { data } = await sampler.sample({ samples: draws, start: [1], seed: 1, backend: "reference" });
  return { variances: Array.from(data, (deviation) => deviation ** 2), cost: (await sampler.plan()).evaluations };
}

const NODES = 1200;

/** The total variation distance between two even mixtures of N(0, v I), each given by its variances. */
export function totalVariation(d: number, first: readonly number[], second: readonly number[]): number {
  // The variable is t = ln(|x|^2 / d), whose density is exp(d/2 (u - e^u)) up to a factor, for u = t - ln v.
  const reach = 7 * Math.sqrt(2 / d);
  const centres = [...first, ...second].map(Math.log);
  const [low, high] = [Math.min(...centres) - reach - 30 / d, Math.max(...centres) + reach];
  const spacing = (high - low) / (NODES - 1);
  const kernel = Float64Array.from({ length: 2 * NODES }, (_, i) => {
    const u = (i - NODES) * spacing;
    return Math.exp(d / 2 * (u - Math.expm1(u)));
  });
  const density = (variances: readonly number[]): Float64Array => {
    // Each variance is shared between its two nearest nodes, so that thousands of them cost no more than one.
    const [weights, values] = [new Float64Array(NODES), new Float64Array(NODES)];
    for (const variance of variances) {
      const position = (Math.log(variance) - low) / spacing;
      weights[Math.floor(position)] += 1 - position % 1;
      weights[Math.floor(position) + 1] += position % 1;
    }
    weights.forEach((weight, centre) => {
      for (let i = 0; weight > 0 && i < NODES; i++) values[i] += weight * kernel[NODES + i - centre];
    });
    const mass = values.reduce((a, b) => a + b);
    return values.map((value) => value / mass);
  };
  const [p, q] = [density(first), density(second)];
  return p.reduce((sum, value, i) => sum + Math.abs(value - q[i]), 0) / 2;
}

/** The distance from the target of an output that has each of these variances equally often. */
export function distanceOf({ d, L }: Setting, variances: readonly number[]): Omit<Trial, "cost"> {
  // Two halves differ by about twice the error of the whole.
  const half = variances.length >> 1;
  const noise = half > 0 ? totalVariation(d, variances.slice(0, half), variances.slice(half)) / 2 : 0;
  return { distance: totalVariation(d, variances, [1 / L]), noise };
}

/** A sampler's evaluations, and its distance from the target. */
export async function gaussianTrial(setting: Setting, roles: Pipeline, draws: number): Promise<Trial> {
  const { variances, cost } = await outputVariances(setting.L, roles, draws);
  return { cost, ...distanceOf(setting, variances) };
}
