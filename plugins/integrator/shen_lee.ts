import {
  definePlugin,
  type Integrator,
  type IntegratorContext,
  type Motion,
  type PluginFactory,
  type Work,
} from "../../plugin.ts";
import { type UnderdampedStep, underdampedStep } from "../corrector/underdamped.ts";
import { type IntegratorOptions, integratorOptions, pace } from "./pace.ts";

/**
 * The midpoint is one of this many evenly spaced times, so that its weights are looked up, not computed for each sample
 * and step. That adds the error of a quadrature rule on so fine a grid: a millionth of the frozen score's.
 */
const MIDPOINTS = 1024;

/** A step's length, the scale of its force, and the exact weights of a frozen score up to each midpoint. */
interface Stride {
  readonly h: number;
  readonly w: number;
  readonly table: Readonly<Record<keyof UnderdampedStep, Float64Array>>;
}

function strideOf(h: number, w: number): Stride {
  const parts = Array.from({ length: MIDPOINTS }, (_, k) => underdampedStep(2, h * (k + 0.5) / MIDPOINTS));
  const names = Object.keys(parts[0]) as (keyof UnderdampedStep)[];
  const columns = names.map((name) => [name, Float64Array.from(parts, (part) => part[name])]);
  return { h, w, table: Object.fromEntries(columns) };
}

/** One step, with friction 2. */
function* step(context: IntegratorContext, { x, v }: Motion, index: number, { h, w, table }: Stride): Work<Motion> {
  const { noise, score, sum, uniform, weights } = context;
  const { decay, drift, push, kick, shared, own } = table;
  // Each sample's step is cut at its own midpoint, into a first part and a second.
  const first = uniform("midpoint", index);
  const second = weights(first.length);
  for (let row = 0; row < first.length; row++) {
    first[row] = Math.floor(first[row] * MIDPOINTS);
    second[row] = MIDPOINTS - 1 - first[row];
  }
  const weight = (part: Float64Array, column: Float64Array, scale = 1): Float64Array => {
    const out = weights(part.length);
    for (let row = 0; row < part.length; row++) out[row] = scale * column[part[row]];
    return out;
  };
  const root = Math.sqrt(w);
  const [early, late] = [noise("kick", 2 * index), noise("kick", 2 * index + 1)];

  // Where the chain would be at the midpoint, and with what velocity, if no force acted.
  const free = sum(
    [1, x],
    [weight(first, drift), v],
    [weight(first, shared, root), early],
    [weight(first, own, root), noise("jitter", 2 * index)],
  );
  const speed = sum([weight(first, decay), v], [weight(first, kick, root), early]);

  // The paper's listing subtracts the score, and weighs v above by the second part's drift. Both are misprints.
  const force = yield* score(sum([1, free], [weight(first, push, w), yield* score(x)]));
  return {
    x: sum(
      [1, free],
      [weight(second, drift), speed],
      [weight(second, drift, w * h), force],
      [weight(second, shared, root), late],
      [weight(second, own, root), noise("jitter", 2 * index + 1)],
    ),
    v: sum(
      [weight(second, decay), speed],
      [weight(second, decay, w * h), force],
      [weight(second, kick, root), late],
    ),
  };
}

/**
 * The randomized midpoint method for underdamped Langevin dynamics, of Shen and Lee (2019).
 *
 * Strong order 1.5, two evaluations per step. It is the default: at equal cost its bias is a fraction of `ulmc`'s.
 */
export const shenLee: PluginFactory<"integrator", IntegratorOptions> = definePlugin({
  role: "integrator",
  type: "shen-lee",
  summary: "Shen and Lee's randomized midpoint method for underdamped Langevin dynamics",
  options: integratorOptions,
  create: (options): Integrator => ({
    order: 1.5,
    course(landscape) {
      // The variance is inflated in proportion to curvature^2 h^3.
      const course = pace(options, landscape, { advised: 0.4 / landscape.curvature ** (2 / 3), calls: 2 });
      const stride = strideOf(course.stepSize, 1 / options.lipschitz);
      return { ...course, step: (context, motion, index) => step(context, motion, index, stride) };
    },
  }),
});
