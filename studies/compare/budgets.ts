/** The runs that a comparison makes: how many steps each budget buys a predictor, or why it buys none. */
import { InputError, isHalfstepError, messageOf } from "../../core/errors.ts";
import type { Level } from "../../core/levels.ts";
import { countOf } from "../../core/limits.ts";
import type { PluginFactory } from "../../core/plugin.ts";
import type { Predictor } from "../../core/roles.ts";
import type { RunOptions } from "../../core/run/request.ts";
import { buildPlugin } from "../../core/spec.ts";
import { callsOf, costOf, type NamedPredictor, stepsWithin } from "../predictors.ts";
import { type Study, withRoles } from "../study.ts";
import type { Grids } from "./grids.ts";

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

/** The grid that a budget pays for. Throws if there is none, or if the model has too few timesteps to spend it. */
function gridWithin(predictor: Predictor, { capacity, ofSteps }: Grids, budget: number): Level[] {
  const steps = stepsWithin(predictor, ofSteps, budget, capacity);
  const calls = callsOf(predictor, ofSteps(steps || 1));
  if (steps === 0) throw new InputError(`One step takes ${countOf(calls, "model call")}.`);
  if (steps === capacity && Math.max(steps, calls) * (1 + 1 / steps) <= budget) {
    throw new InputError(
      `The model's whole timesteps allow only ${countOf(capacity, "step")}, too few to spend this budget.`,
    );
  }
  return ofSteps(steps);
}

/** How a row words an error. One that would spoil every other row too is thrown again. */
export function failureOf(error: unknown): { status: "refused" | "diverged" | "failed"; reason: string } {
  if (!isHalfstepError(error) || error._tag === "BackendError") throw error;
  const status = error._tag === "InputError" ? "refused" : error._tag === "DivergenceError" ? "diverged" : "failed";
  return { status, reason: error.message };
}

/** An attempt, ready to run or refused. */
export interface PlannedRun extends Attempt {
  readonly by: NamedPredictor;
  /** The levels to visit, or why there are none. */
  readonly grid: readonly Level[] | ReturnType<typeof failureOf>;
  /** About how many evaluations it takes. */
  readonly effort: number;
}

/** A predictor's run at each budget, and the spec's own run if the predictor is the spec's. */
export function runsOf(by: NamedPredictor, grids: Grids, budgets: readonly number[]): PlannedRun[] {
  const planned = (budget: Attempt["budget"]): PlannedRun => {
    const attempt = { by, predictor: by.name, budget };
    try {
      const grid = budget === "spec" ? grids.own! : gridWithin(by.predictor, grids, budget);
      const { evaluations, least } = costOf(by.predictor, grid);
      return { ...attempt, grid, effort: Math.min(evaluations, ADAPTIVE_EFFORT * (least?.evaluations ?? Infinity)) };
    } catch (error) {
      const failure = isHalfstepError(error) ? failureOf(error) : undefined;
      return { ...attempt, grid: failure ?? { status: "failed", reason: messageOf(error) }, effort: 0 };
    }
  };
  // A spec with far more work than any budget would set the time of the whole comparison.
  const asItStands = by.own && grids.own && grids.own.length - 1 <= 2 * budgets.at(-1)! ? [planned("spec")] : [];
  return [...budgets.map(planned), ...asItStands.filter(({ effort }) => effort <= 32 * budgets.at(-1)!)];
}

/** The runs of some tuned specs on a study's model, and of the study's own spec if that is tuned. */
export async function tunedRuns(
  { sampler, plan }: Study,
  specs: Readonly<Record<string, Readonly<Record<string, unknown>>>>,
  registry: readonly PluginFactory[],
  options: RunOptions,
): Promise<PlannedRun[]> {
  const own = plan.plugins.predictor.type === "tuned" ? [["tuned", plan.plugins] as const] : [];
  const runs: PlannedRun[] = [];
  for (const [name, spec] of [...own, ...Object.entries(specs)]) {
    const roles = {
      scheduler: buildPlugin("scheduler", spec.scheduler, registry),
      predictor: buildPlugin("predictor", spec.predictor, registry),
    };
    const { levels: grid, rounds } = await withRoles(sampler, roles, (variant) => variant.plan(options));
    if (grid[0] !== plan.levels[0] || grid.at(-1) !== plan.levels.at(-1)) {
      throw new InputError(
        `${name} does not start and end at this spec's levels. Tune this spec, or compare that one.`,
      );
    }
    const by = {
      name,
      entry: { type: roles.predictor.type },
      predictor: roles.predictor,
      own: spec === plan.plugins,
      tuned: true,
    };
    runs.push({ by, predictor: name, budget: by.own ? "spec" : rounds, grid, effort: rounds });
  }
  return runs;
}
