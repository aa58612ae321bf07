/** A comparison as text and as a chart. */
import { countOf, formatCount } from "../../core/limits.ts";
import { formatLevel } from "../../core/run/grid.ts";
import type { Chart } from "../../formats/plot/svg.ts";
import { columns, printable } from "./text.ts";
import type { Comparison, Measured, Row } from "../../studies/compare.ts";
import { measuredRows, type Recommendation } from "../../studies/compare/recommend.ts";

const BASES = { asked: "", spec: ", which is the spec's own", least: ", the least that these runs can show" };

/** An error as reports print it: two digits, with an exponent unless it is from 1 to a million. */
export function formatError(error: number): string {
  const rounded = Number(error.toPrecision(2));
  if (rounded >= 1 && rounded < 10) return rounded.toFixed(1);
  return rounded === 0 || (rounded >= 10 && rounded < 1e6) ? String(rounded) : error.toExponential(1);
}

function oneLine(text: string): string {
  return text.replace(/\s*\n\s*/g, " ");
}

function describeSetting({ samples, shape, seed, backend, range }: Comparison): string {
  return `${countOf(samples, "sample")} of shape [${shape.join(", ")}], seed ${seed}, on ` +
    `${backend}, from sigma ${range.map(formatLevel).join(" to ")}.`;
}

function describeMethod(comparison: Comparison): string[] {
  const { fine, endsClean, corrected, predictors } = comparison;
  return [
    describeSetting(comparison),
    `Error is a sample's RMS distance from a fine solution, whose values have an RMS of ${fine.scale.toPrecision(2)}.`,
    `That solution takes ${countOf(fine.steps, "step")}${fine.everyTimestep ? ", all that the model has," : ""} ` +
    `and is within ${formatError(fine.accuracy)} of a coarser one.`,
    ...fine.startError === undefined ? [] : [
      `It starts at pure noise. The spec starts lower, which puts an error of ${
        formatError(fine.startError)
      } in every row.`,
    ],
    ...endsClean ? ["The spec's last step, to clean data, is in no stock row. It adds one model call to each."] : [],
    ...fine.lastStepError === undefined ? [] : [
      `That step has an error of its own, ${formatError(fine.lastStepError)}, which only a lower last level removes.`,
    ],
    ...endsClean && predictors.some(({ tuned }) => tuned) ? ["A tuned row includes that step, and its error."] : [],
    ...corrected ? ["The spec's corrector is switched off, since it injects noise."] : [],
  ];
}

/** The table, with the reasons and warnings of its rows as numbered notes under it. */
function describeRows({ rows, leftOut }: Comparison): string[] {
  const notes: string[] = [];
  const cite = (note: string): string => `[${notes.includes(note) ? notes.indexOf(note) + 1 : notes.push(note)}]`;
  const cells = (row: Row): string[] =>
    row.status !== "measured" ? ["", row.status, "", "", "", "", cite(row.reason)] : [
      String(row.steps),
      formatError(row.error) + (row.resolved ? "" : "*"),
      formatError(row.tailError),
      formatCount(row.evaluations),
      formatCount(row.rounds),
      row.seconds.toFixed(3),
      row.warnings.map(cite).join(" "),
    ];
  const table = columns([
    ["predictor", "budget", "steps", "median error", "90% below", "evaluations", "rounds", "seconds"],
    ...rows.map((row, i) => [
      row.predictor === rows[i - 1]?.predictor ? "" : oneLine(row.predictor),
      String(row.budget),
      ...cells(row),
    ]),
  ]);
  const unresolved = rows.some((row) => row.status === "measured" && !row.resolved);
  return [
    table,
    ...unresolved ? ["* As near the fine solution as its own check is: too small to measure or to rank."] : [],
    ...notes.map((note, i) => `[${i + 1}] ${oneLine(note)}`),
    ...leftOut.map(({ name, reason }) => oneLine(`Left out ${name}: ${reason}`)),
  ];
}

function describeChoice({ predictors, endsClean, fine }: Comparison, choice: Measured, rival?: Measured): string {
  if (choice.budget === "spec") return "Recommendation: keep the spec's predictor and steps.";
  const { entry, tuned } = predictors.find(({ name }) => name === choice.predictor)!;
  if (tuned) return `Recommendation: use ${oneLine(choice.predictor)}.`;
  const steps = endsClean ? `${choice.steps + 1} steps, the last to clean data` : countOf(choice.steps, "step");
  const gain = rival && (rival.error / Math.max(choice.error, fine.accuracy)).toFixed(1);
  return `Recommendation: "predictor": ${JSON.stringify(entry)} with ${steps}.` +
    (gain
      ? `\nAt that cost the spec's predictor has ${gain} times the error${choice.resolved ? "" : " or more"}.`
      : "");
}

function describeAdvice(comparison: Comparison, advice: Recommendation): string[] {
  const { error, basis, choice, rival, fewestEvaluations, fewestRounds, fastest, byBudget } = advice;
  const winners = byBudget.map(({ budget, predictors }) => [`budget ${budget}`, predictors.join(" or ")]);
  const ranking = winners.length
    ? ["Most accurate of those that make one evaluation at a time:", columns(winners, "  ")]
    : [];
  const goal = `an error of ${formatError(error)}${BASES[basis]}`;
  if (!choice || !fewestEvaluations || !fewestRounds || !fastest) {
    return [...ranking, `No run reached ${goal}. Try larger --budgets.`];
  }
  const line = (label: string, { predictor, steps, evaluations, rounds, seconds }: Measured): string[] => [
    label,
    predictor,
    `${countOf(steps, "step")}, ${countOf(evaluations, "evaluation")} in ${countOf(rounds, "round")}, ${
      seconds.toFixed(3)
    } s`,
  ];
  return [
    ...ranking,
    `Cheapest of these runs for ${goal}:`,
    columns([
      line("fewest evaluations", fewestEvaluations),
      line("fewest rounds", fewestRounds),
      line("least time here", fastest),
    ], "  "),
    basis !== "asked" && (comparison.fine.startError ?? 0) > error / 2
      ? "Recommendation: start from pure noise, and compare again. Most of this error comes from the start."
      : describeChoice(comparison, choice, rival),
  ];
}

/** The method, the table and the advice, for a terminal. */
export function describeComparison(comparison: Comparison, advice: Recommendation | undefined): string {
  const parts = [
    describeMethod(comparison),
    describeRows(comparison),
    advice ? describeAdvice(comparison, advice) : [],
  ];
  return printable(parts.map((lines) => lines.join("\n")).join("\n\n").trimEnd());
}

/** Error against evaluations, rounds and seconds. */
export function chartOf(comparison: Comparison, model: string): Chart {
  const { predictors, fine } = comparison;
  const labelOf = (predictor: string): string => {
    const { name, own, tuned } = predictors.find(({ name }) => name === predictor)!;
    return tuned ? "tuned" : own ? `${name} (the spec's)` : name;
  };
  const wanted = ({ budget, predictor }: Row): boolean => budget !== "spec" || labelOf(predictor) === "tuned";
  // A run that is further off than the samples are large says nothing more, and would squeeze all the others.
  const rows = measuredRows(comparison).filter((row) => wanted(row) && row.error <= 3 * fine.scale)
    .sort((a, b) => a.steps - b.steps);
  const hidden = comparison.rows.filter(wanted).length - rows.length;
  return {
    title: `Predictors on ${model}`,
    caption: `${describeSetting(comparison)} Distances are from a solution of ${countOf(fine.steps, "step")}.` +
      (hidden ? ` Not drawn: ${hidden} of the runs, which failed, were refused or ended far off.` : ""),
    panels: (["evaluations", "rounds", "seconds"] as const).map((cost) => ({
      x: cost === "evaluations" ? "evaluations per sample" : cost,
      y: "median RMS error",
      floor: { value: fine.accuracy, label: "too small to measure" },
      series: [...new Set(predictors.map(({ name }) => labelOf(name)))].map((name) => ({
        name,
        points: rows.filter(({ predictor }) => labelOf(predictor) === name).map((row) => [row[cost], row.error]),
      })),
    })),
  };
}
