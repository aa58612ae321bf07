import { type Command, Option } from "commander";
import { InputError } from "../../../core/errors.ts";
import { countOf, formatCount } from "../../../core/limits.ts";
import { describe } from "../../../core/suggest.ts";
import { tune, type Tuning } from "../../../studies/tune.ts";
import { MOST_EVALUATIONS, type TuningPlan } from "../../../studies/tune/cost.ts";
import { reserveOutput } from "../../reserved_output.ts";
import { formatError } from "../compare_report.ts";
import { type SharedFlags, wholeNumber } from "../flags.ts";
import { interruptible } from "../interrupt.ts";
import { movedSpecText } from "../moved_spec.ts";
import { createOutputFile } from "../output_file.ts";
import { positive, studyCommand, withStudy } from "../study.ts";
import { columns, printable, toJson } from "../text.ts";

interface TuneFlags extends SharedFlags {
  readonly out: string;
  readonly evaluations?: number;
  readonly error?: number;
  readonly limit?: number;
}

function stateCost({ limit, samples, heldOut, fineSteps, rowsPerEvaluation }: TuningPlan): void {
  console.error(
    `Tuning takes at most ${formatCount(limit)} model rows, as many as ${
      countOf(limit / rowsPerEvaluation / 20, "sample")
    } of 20 steps. ` +
      `Change that with --limit.\nIt fits to ${countOf(samples, "sample")} and checks on ${heldOut} more, against ` +
      `solutions of ${fineSteps} steps. Ctrl-C keeps the best so far.`,
  );
}

function describeTuning(
  { winner, evaluations, heldOut, tunedError, stockError, stockPredictor, rows }: Tuning,
): string {
  const verdict = winner === "tuned"
    ? `The tuned predictor wins: it is ${(stockError / tunedError!).toFixed(1)} times closer to the fine solution.`
    : "The stock setting wins, so the spec holds that.";
  return [
    `Median error at ${countOf(evaluations, "evaluation")}, on ${countOf(heldOut, "held-out sample")}:`,
    columns([
      ["tuned", tunedError === undefined ? "not fitted yet" : formatError(tunedError)],
      [`best stock (${stockPredictor})`, formatError(stockError)],
    ], "  "),
    `${verdict} Tuning took ${countOf(rows, "model row")}.`,
  ].join("\n");
}

async function run(spec: string, flags: TuneFlags, signal: AbortSignal): Promise<void> {
  const { out, evaluations, error, limit } = flags;
  if (!evaluations === !error) throw new InputError("Give either --evaluations or --error.");
  if (!/\.json$/i.test(out)) throw new InputError(`--out must be a .json file, received ${describe(out)}`);
  reserveOutput(out);
  const file = createOutputFile(out);
  try {
    const tuning = await withStudy(
      [spec],
      flags,
      signal,
      ([sampler], options) => tune(sampler, { ...options, evaluations, error, limit, onPlan: stateCost }),
    );
    file.write(new TextEncoder().encode(movedSpecText(tuning.spec, spec, out)));
    file.commit();
    console.log(flags.json ? toJson({ ...tuning, spec: undefined }) : describeTuning(tuning));
    for (const warning of tuning.warnings) console.error(printable(`Warning: ${warning}`));
    console.error(printable(`Wrote ${out}.`));
    signal.throwIfAborted();
    if (tuning.stopped) throw new Error("Tuning did not finish. The spec is the best until then.");
    if (tuning.reached === false) {
      throw new Error(
        `No setting reached an error of ${error}. The spec is the nearest. A larger --limit may reach it.`,
      );
    }
  } finally {
    file.discard();
  }
}

/** Adds `halfstep tune`. */
export function register(program: Command): void {
  studyCommand(program, "tune")
    .description("fit a grid and a predictor to a spec's model, and write them as a new spec")
    .argument("<SPEC>", "a JSON spec with a score")
    .option(
      "--evaluations <N>",
      "the model calls that a sample may take; a guided call counts once",
      wholeNumber(1, MOST_EVALUATIONS),
    )
    .option("--error <E>", "the median distance from a fine solution to reach, in as few as it can", positive)
    .option(
      "--limit <ROWS>",
      "the most model rows that tuning may take; 5,000 for a large model if left out",
      wholeNumber(1),
    )
    .addOption(new Option("--out <TUNED.json>", "the spec to write").makeOptionMandatory())
    .action((spec: string, flags: TuneFlags) => interruptible((signal) => run(spec, flags, signal)));
}
