/** The runs that a comparison makes: how many steps each budget buys a predictor, or why it buys none. */
import { InputError, isHalfstepError, messageOf } from "../../core/errors.ts";
import { countOf } from "../../core/limits.ts";
import type { Cost, Predictor } from "../../core/roles.ts";
import type { Course } from "../grids.ts";
import type { Entrant } from "../predictors.ts";

/** A predictor and a budget. */
export interface Attempt {
  readonly predictor: string;
  /** "spec" marks the spec's own predictor at the spec's own steps. */
  readonly budget: number | "spec";
}

const BUDGETS = [8, 16, 32, 64, 128];

/** For the progress bar: about how many times an adaptive method exceeds its least work. */
const ADAPTIVE_EFFORT = 8;

/** The usual budgets, moved down until a model with few timesteps has enough for the largest. */
export function defaultBudgets(capacity: number): number[] {
  const shift = 2 ** Math.max(0, Math.ceil(Math.log2(BUDGETS.at(-1)! / capacity)));
  return BUDGETS.map((budget) => budget / shift).filter((budget) => budget >= Math.min(4, capacity / 4) && budget >= 1);
}

function costOf(predictor: Predictor, course: Course, steps: number): Cost {
  return predictor.cost({ levels: course.grid(steps), firstStep: 0, totalSteps: steps });
}

/** The most steps that a budget pays for. An adaptive method is charged its least, and one call a step at the least. */
function stepsWithin(predictor: Predictor, course: Course, budget: number): number {
  const calls = (steps: number): number => {
    const cost = costOf(predictor, course, steps);
    return (cost.least ?? cost).rounds;
  };
  if (calls(1) > budget) throw new InputError(`One step takes ${countOf(calls(1), "model call")}.`);
  const capacity = course.capacity(course.levels[0], course.levels.at(-1)!);
  let [fits, exceeds] = [1, Math.min(budget, capacity) + 1];
  while (exceeds - fits > 1) {
    const middle = (fits + exceeds) >> 1;
    if (calls(middle) <= budget) fits = middle;
    else exceeds = middle;
  }
  if (fits === capacity && Math.max(fits, calls(fits)) * (1 + 1 / fits) <= budget) {
    throw new InputError(
      `The model's whole timesteps allow only ${countOf(capacity, "step")}, too few to spend this budget.`,
    );
  }
  return fits;
}

/** How a row words an error. One that would spoil every other row too is thrown again. */
export function failureOf(error: unknown): { status: "refused" | "diverged" | "failed"; reason: string } {
  if (!isHalfstepError(error) || error._tag === "BackendError") throw error;
  const status = error._tag === "InputError" ? "refused" : error._tag === "DivergenceError" ? "diverged" : "failed";
  return { status, reason: error.message };
}

/** An attempt, ready to run or refused. */
export interface Job extends Attempt {
  readonly entrant: Entrant;
  /** The steps to take, or why there are none. */
  readonly steps: number | ReturnType<typeof failureOf>;
  /** About how many evaluations it takes. */
  readonly effort: number;
}

/** An entrant's run at each budget, and the spec's own run if the entrant is the spec's. */
export function jobsOf(entrant: Entrant, course: Course, budgets: readonly number[]): Job[] {
  const job = (budget: Attempt["budget"]): Job => {
    const attempt = { entrant, predictor: entrant.name, budget };
    try {
      const steps = budget === "spec" ? course.levels.length - 1 : stepsWithin(entrant.predictor, course, budget);
      const { evaluations, least } = costOf(entrant.predictor, course, steps);
      return { ...attempt, steps, effort: Math.min(evaluations, ADAPTIVE_EFFORT * (least?.evaluations ?? Infinity)) };
    } catch (error) {
      const failure = isHalfstepError(error) ? failureOf(error) : undefined;
      return { ...attempt, steps: failure ?? { status: "failed", reason: messageOf(error) }, effort: 0 };
    }
  };
  // A spec with far more work than any budget would set the time of the whole comparison.
  const asItStands = entrant.own && course.complete && course.levels.length - 1 <= 2 * budgets.at(-1)!
    ? [job("spec")]
    : [];
  const affordable = asItStands.filter(({ effort }) => effort <= 32 * budgets.at(-1)!);
  return [...budgets.map(job), ...affordable];
}
