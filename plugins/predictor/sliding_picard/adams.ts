/** The sequential method whose solution `sliding-picard` converges to: Adams' predictor and corrector, of order 4. */
import { alphaAt, type Batch, type Level, type Ops, sigmaAt, type Term } from "../../../plugin.ts";

/** A march through a window that is about to ask for a denoised estimate. */
export interface March {
  /** Where it asks: the state at the next node, as predicted from earlier ones. After the last node, the result. */
  readonly point: Batch;
  /** The corrected state at the last level that it passed. */
  readonly state: Batch;
  /** The estimates at the levels that it passed, newest first. */
  readonly history: readonly Batch[];
}

/** Takes a march past a node, given the estimate at its `point`. */
export type Stride = (ops: Ops, march: March, node: number, denoised: Batch) => March;

/** The weight of a step's first state, then those of the estimates, newest first. */
type Rule = readonly number[];

/** Gauss-Legendre points and weights on [0, 1]. */
const QUADRATURE = [
  [0.06943184420297371, 0.17392742256872692],
  [0.33000947820757187, 0.32607257743127305],
  [0.6699905217924281, 0.32607257743127305],
  [0.9305681557970262, 0.17392742256872692],
];

/** How much a rule may magnify the estimates' errors. On a coarse or uneven grid it loses order to stay within this. */
const MAGNIFICATION = 4.5;

/** atan(from) - atan(to), without the cancellation at high levels. */
function angleBetween(from: Level, to: Level): number {
  const [a, s, b, t] = [alphaAt(from), sigmaAt(from), alphaAt(to), sigmaAt(to)];
  return Math.atan2(s * b - a * t, a * b + s * t);
}

/**
 * The exact step when the estimate is the polynomial through its values at the `known` levels. The variable is
 * atan(level), in which, unlike in log(level), the estimate is smooth all the way from pure noise.
 */
function ruleFor(from: Level, to: Level, known: readonly Level[]): Rule {
  if (to === 0) return [0, 1];
  const [span, angles] = [1 - to / from, known.map((level) => angleBetween(from, level))];
  const means = angles.map(() => 0);
  for (const [share, weight] of QUADRATURE) {
    // A step averages the estimate uniformly in 1 / level.
    const at = angleBetween(from, to / (1 - share * span));
    angles.forEach((own, k) => {
      means[k] += weight *
        angles.reduce((basis, other, j) => j === k ? basis : basis * (at - other) / (own - other), 1);
    });
  }
  const tame = known.length === 1 || means.reduce((total, mean) => total + Math.abs(mean), 0) <= MAGNIFICATION;
  if (!tame) return ruleFor(from, to, known.slice(0, -1));
  return [sigmaAt(to) / sigmaAt(from), ...means.map((mean) => alphaAt(to) * span * mean)];
}

/**
 * The level of each node, at which a march asks for an estimate. There is one per step, and one more: the second level
 * is first reached by a step of order 1, which would cap the order at 3, so it is visited twice.
 */
export function nodesOf(levels: readonly Level[]): Level[] {
  return levels.length === 2 ? [levels[0]] : [levels[0], levels[1], ...levels.slice(1, -1)];
}

/** The step whose end `state` holds once a march has passed a node. It is negative for the first two nodes. */
export function stepEndedBy(node: number): number {
  return node - 2;
}

/** The method on a window's levels. It is explicit: a node's `point` depends on earlier nodes alone. */
export function adams(levels: readonly Level[]): Stride {
  const rule = (step: number, newest: number, count: number): Rule =>
    ruleFor(levels[step], levels[step + 1], levels.slice(Math.max(0, newest + 1 - count), newest + 1).reverse());
  const predictors = levels.slice(1).map((_, step) => rule(step, step, 3));
  const correctors = levels.slice(2).map((_, step) => rule(step, step + 1, 4));
  if (correctors.length > 1) {
    // The first step had only two estimates. The second also adds what a third would have changed in the first.
    const [[, ...had], [decay, ...own], [, ...better]] = [correctors[0], correctors[1], rule(0, 2, 3)];
    const change = better.map((weight, k) => weight - (had[k - 1] ?? 0));
    if (better.length === 3) correctors[1] = [decay, ...change.map((weight, k) => (own[k] ?? 0) + decay * weight)];
  }
  return ({ sum }, march, node, denoised) => {
    const known = [denoised, ...march.history];
    const apply = (weights: Rule, x: Batch): Batch =>
      sum(...weights.map((weight, k): Term => [weight, k === 0 ? x : known[k - 1]]));
    if (node === 1) return { ...march, point: apply(correctors[0], march.state) };
    const state = node === 0 ? march.point : apply(correctors[stepEndedBy(node)], march.state);
    return { point: apply(predictors[Math.max(0, node - 1)], state), state, history: known.slice(0, 3) };
  };
}
