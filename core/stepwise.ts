import type { Batch, Term } from "./backend.ts";
import { alphaAt, type Level, sigmaAt } from "./levels.ts";
import type { Work } from "./ops.ts";
import type { Cost, Predictor, PredictorContext, Window } from "./roles.ts";

/** Where one step goes. */
export interface Span {
  /** The level that it starts at. */
  readonly from: Level;
  /** The level that it ends at. */
  readonly to: Level;
  /** Its index in the whole grid, which addresses its noise. */
  readonly index: number;
  /** The steps in the whole grid. */
  readonly totalSteps: number;
  /** How many steps of this window came before it. */
  readonly position: number;
}

/** One step's input. */
export interface Step<Memory = never> extends Span {
  /** The normalised state at `from`. */
  readonly x: Batch;
  /** What the previous step of this window handed on. */
  readonly memory: Memory | undefined;
}

/** A rule for one step. */
export interface StepRule<Memory = never> {
  /** The order of convergence: of the path, or of the law for a `stochastic` rule. */
  readonly order: number;
  /** Set when a step adds fresh Gaussian noise. */
  readonly stochastic?: boolean;
  /** A step's model calls, when each has one row per sample; otherwise its whole cost. */
  readonly cost: number | Cost | ((span: Span) => number | Cost);
  /** Set when the rule has no limit at pure noise or at clean data. A step from or to there is then a DDIM step. */
  readonly interiorOnly?: boolean;
  /** Picks any other steps that the rule cannot take, which are DDIM steps too. */
  readonly unfit?: (from: Level, to: Level) => boolean;
  /** The state at `to`. A multistep rule returns it with a memory, whose batches outlive the step. */
  step(context: PredictorContext, step: Step<Memory>): Work<Batch | { readonly x: Batch; readonly memory: Memory }>;
}

/** The terms of the exact step from one level to another when the denoised estimate is constant. */
export function ddimTerms(x: Batch, denoised: Batch, from: Level, to: Level): [Term, Term] {
  return [[sigmaAt(to) / sigmaAt(from), x], [alphaAt(to) * (1 - to / from), denoised]];
}

/** The cost of two pieces of work, one after the other. */
export function addCosts(a: Cost, b: Cost): Cost {
  const [lowA, lowB] = [a.least ?? a, b.least ?? b];
  return {
    evaluations: a.evaluations + b.evaluations,
    rounds: a.rounds + b.rounds,
    nodes: Math.max(a.nodes ?? 1, b.nodes ?? 1),
    batches: Math.max(a.batches ?? 0, b.batches ?? 0),
    least: (a.least ?? b.least) &&
      { evaluations: lowA.evaluations + lowB.evaluations, rounds: lowA.rounds + lowB.rounds },
  };
}

function spanAt({ levels, firstStep, totalSteps }: Window, position: number): Span {
  return { from: levels[position], to: levels[position + 1], index: firstStep + position, totalSteps, position };
}

/** Lifts a rule for one step to a predictor, which crosses a window in constant memory. */
export function stepwise<Memory = never>(rule: StepRule<Memory>): Predictor {
  const falls = ({ from, to }: Span): boolean =>
    (rule.interiorOnly === true && (from === Infinity || to === 0)) || rule.unfit?.(from, to) === true;
  type State = { readonly x: Batch; readonly memory: Memory | undefined };

  function* pass(context: PredictorContext, window: Window, { x, memory }: State, position: number): Work<State> {
    const span = spanAt(window, position);
    const { from, to, index, totalSteps } = span;
    const result = falls(span)
      ? context.sum(...ddimTerms(x, yield* context.denoise(x, from), from, to))
      : yield* rule.step(context, { from, to, index, totalSteps, position, x, memory });
    const state = "memory" in result ? result : { x: result, memory: undefined };
    yield* context.reach(state.x, index);
    return state;
  }

  function* cross(context: PredictorContext, x: Batch, window: Window): Work<Batch> {
    const next = (state: State, position: number): Work<State> => pass(context, window, state, position);
    return (yield* context.iterate<State>({ x, memory: undefined }, window.levels.length - 1, next)).x;
  }

  return {
    order: rule.order,
    stochastic: rule.stochastic,
    cost(window): Cost {
      let total: Cost = { evaluations: 0, rounds: 0 };
      for (let position = 0; position < window.levels.length - 1; position++) {
        const span = spanAt(window, position);
        const cost = falls(span) ? 1 : typeof rule.cost === "function" ? rule.cost(span) : rule.cost;
        total = addCosts(total, typeof cost === "number" ? { evaluations: cost, rounds: cost } : cost);
      }
      return total;
    },
    cross,
  };
}
