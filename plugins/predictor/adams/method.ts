/** Adams' predictor and corrector, node by node. `adams` marches on the model, and `sliding-picard` on a surrogate. */
import { alphaAt, type Batch, type Level, type Ops, type Predictor, sigmaAt, type Term } from "../../../plugin.ts";
import { nodesOf } from "./nodes.ts";

/** The method part of the way through a window, about to ask for a denoised estimate. */
export interface AdamsState {
  /** Where it asks: the state at the next node, as predicted from earlier ones. After the last node, the result. */
  readonly point: Batch;
  /** The corrected state at the last level that it passed. */
  readonly state: Batch;
  /** The estimates at the levels that it passed, newest first. */
  readonly history: readonly Batch[];
}

/** The method on a window's levels. It is explicit: a node's `point` depends on earlier nodes alone. */
export interface Method {
  /** The level of each node. */
  readonly nodes: readonly Level[];
  /** The step whose end `state` holds once the method has passed a node. It is negative at first. */
  stepEndedBy(node: number): number;
  /** Takes the method past a node, given the estimate at its `point`. */
  pass(ops: Ops, adams: AdamsState, node: number, denoised: Batch): AdamsState;
}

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

/** The method of an order on a window's levels. */
export function adamsMethod(levels: readonly Level[], order: number): Method {
  const rule = (step: number, newest: number, count: number): Rule =>
    ruleFor(levels[step], levels[step + 1], levels.slice(Math.max(0, newest + 1 - count), newest + 1).reverse());
  const [revisits, remembered] = [order === 4 ? 1 : 0, Math.max(1, order - 1)];
  const predictors = levels.slice(1).map((_, step) => rule(step, step, remembered));
  const correctors = levels.slice(2).map((_, step) => rule(step, step + 1, order));
  if (revisits && correctors.length > 1) {
    // The first step had only two estimates. The second also adds what a third would have changed in the first.
    const [[, ...had], [decay, ...own], [, ...better]] = [correctors[0], correctors[1], rule(0, 2, 3)];
    const change = better.map((weight, k) => weight - (had[k - 1] ?? 0));
    if (better.length === 3) correctors[1] = [decay, ...change.map((weight, k) => (own[k] ?? 0) + decay * weight)];
  }
  const stepEndedBy = (node: number): number => node - 1 - revisits;
  return {
    nodes: nodesOf(levels, order),
    stepEndedBy,
    pass({ sum }, adams, node, denoised): AdamsState {
      const known = [denoised, ...adams.history];
      const apply = (weights: Rule, x: Batch): Batch =>
        sum(...weights.map((weight, k): Term => [weight, k === 0 ? x : known[k - 1]]));
      if (revisits && node === 1) return { ...adams, point: apply(correctors[0], adams.state) };
      const state = node === 0 || order === 1 ? adams.point : apply(correctors[stepEndedBy(node)], adams.state);
      const point = apply(predictors[Math.max(0, node - revisits)], state);
      return { point, state, history: known.slice(0, remembered) };
    },
  };
}

/** Crosses a window by asking the model at one node after another. */
export function inOrder(order: number): Predictor["cross"] {
  return function* (context, x, { levels, firstStep }) {
    const { nodes, pass, stepEndedBy } = adamsMethod(levels, order);
    const start: AdamsState = { point: x, state: x, history: [] };
    const { point } = yield* context.iterate(start, nodes.length, function* (adams, node) {
      const next = pass(context, adams, node, yield* context.denoise(adams.point, nodes[node]));
      if (stepEndedBy(node) >= 0) yield* context.reach(next.state, firstStep + stepEndedBy(node));
      return next;
    });
    yield* context.reach(point, firstStep + levels.length - 2);
    return point;
  };
}
