/** What a comparison's rows advise. Nothing is interpolated: every choice is a run that was measured. */
import type { Comparison, Measured } from "../compare.ts";

/** The best runs, by several measures. */
export interface Recommendation {
  /** The error that the cheapest runs reach. */
  readonly error: number;
  /** Where that error came from: the flag, the spec's own run, or the least that can be both reached and measured. */
  readonly basis: "asked" | "spec" | "least";
  /** Absent, like the next two, when no run reached the error. */
  readonly fewestEvaluations?: Measured;
  readonly fewestRounds?: Measured;
  readonly fastest?: Measured;
  /** The run to adopt: that with the fewest evaluations or, where that is the spec's, a more accurate one like it. */
  readonly choice?: Measured;
  /** Set when `choice` is no cheaper than the spec, but more accurate: the spec's predictor at the same budget. */
  readonly rival?: Measured;
  /** At each budget, the most accurate predictor that kept to it in evaluations, or all that are too good to rank. */
  readonly byBudget: readonly { readonly budget: number; readonly predictors: readonly string[] }[];
}

/** The rows of the runs that finished. */
export function measuredRows({ rows }: Comparison): Measured[] {
  return rows.filter((row) => row.status === "measured");
}

function leastBy(rows: readonly Measured[], key: "evaluations" | "rounds" | "seconds" | "error"): Measured | undefined {
  return rows.toSorted((a, b) => a[key] - b[key] || a.evaluations - b.evaluations || a.error - b.error)[0];
}

/** A smaller gain than this may be the luck of the samples. */
const CLEAR_GAIN = 1.25;

/** A predictor that is clearly more accurate than the spec's, at the budget nearest the spec's own. */
function upgrade(
  rows: readonly Measured[],
  own: Measured,
  byBudget: Recommendation["byBudget"],
  accuracy: number,
): Pick<Recommendation, "choice" | "rival"> | undefined {
  const gap = (budget: number): number => Math.abs(Math.log(budget / own.rounds));
  const nearest = byBudget.toSorted((a, b) => gap(a.budget) - gap(b.budget)).at(0);
  if (!nearest || gap(nearest.budget) > Math.LN2 / 2) return undefined;
  const [choice, rival] = [nearest.predictors[0], own.predictor]
    .map((name) => rows.find(({ predictor, budget }) => predictor === name && budget === nearest.budget));
  return choice && rival && rival.error > CLEAR_GAIN * Math.max(choice.error, accuracy) ? { choice, rival } : undefined;
}

/** Picks the cheapest runs that reach an error: `asked`, or else the spec's own. Undefined if no run finished. */
export function recommend(comparison: Comparison, asked?: number): Recommendation | undefined {
  const rows = measuredRows(comparison);
  if (rows.length === 0) return undefined;
  const { accuracy } = comparison.fine;
  const wanted = asked ?? rows.find(({ budget }) => budget === "spec")?.error ?? 0;
  const error = Math.max(wanted, accuracy, asked === undefined ? leastBy(rows, "error")!.error : 0);
  const enough = rows.filter((row) => row.error <= error);
  // Guidance makes every call cost several evaluations, for all predictors alike.
  const perCall = Math.min(...rows.map((row) => row.evaluations / Math.max(1, row.rounds)));
  const byBudget = comparison.budgets.map((budget) => {
    const within = rows.filter((row) => row.budget === budget && row.evaluations <= budget * Math.ceil(perCall));
    const tied = within.filter(({ resolved }) => !resolved);
    return {
      budget,
      predictors: (tied.length ? tied : [leastBy(within, "error") ?? []].flat()).map((r) => r.predictor),
    };
  });
  const fewestEvaluations = leastBy(enough, "evaluations");
  return {
    error,
    basis: error > wanted ? "least" : asked === undefined ? "spec" : "asked",
    choice: fewestEvaluations,
    ...fewestEvaluations?.budget === "spec" && upgrade(rows, fewestEvaluations, byBudget, accuracy),
    fewestEvaluations,
    fewestRounds: leastBy(enough, "rounds"),
    fastest: leastBy(enough, "seconds"),
    byBudget: byBudget.filter(({ predictors }) => predictors.length > 0),
  };
}
