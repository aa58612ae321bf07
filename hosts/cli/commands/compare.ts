import { basename } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { InputError } from "../../../core/errors.ts";
import { describe } from "../../../core/suggest.ts";
import { renderChart } from "../../../formats/plot/svg.ts";
import { reserveOutput } from "../../reserved_output.ts";
import { compare, type Comparison } from "../../../studies/compare.ts";
import { chartOf, describeComparison } from "../compare_report.ts";
import { recommend } from "../../../studies/compare/recommend.ts";
import { type SharedFlags, wholeNumber } from "../flags.ts";
import { interruptible } from "../interrupt.ts";
import { createOutputFile } from "../output_file.ts";
import { positive, studyCommand, withStudy } from "../study.ts";
import { printable, toJson } from "../text.ts";

interface CompareFlags extends SharedFlags {
  readonly out: string;
  readonly budgets?: readonly number[];
  readonly predictors?: readonly string[];
  readonly error?: number;
}

const MAX_BUDGET = 10_000;
const MAX_LISTED = 64;

/** Parses a list with commas between its items. Uses of the flag add up. */
function listOf<Item>(parse: (text: string) => Item): (text: string, earlier?: Item[]) => Item[] {
  return (text, earlier = []) => {
    const items = [...earlier, ...text.split(",").map((item) => parse(item.trim()))];
    if (items.length <= MAX_LISTED) return items;
    throw new InvalidArgumentError(`It must list at most ${MAX_LISTED}.`);
  };
}

function measure(
  spec: string,
  tuned: readonly string[],
  flags: CompareFlags,
  signal: AbortSignal,
): Promise<Comparison> {
  const { budgets, predictors } = flags;
  return withStudy(
    [spec, ...tuned],
    flags,
    signal,
    ([sampler, ...others], options) =>
      compare(sampler, {
        ...options,
        budgets,
        predictors,
        tuned: Object.fromEntries(others.map(({ spec }, i) => [tuned[i], spec])),
      }),
  );
}

async function run(spec: string, tuned: readonly string[], flags: CompareFlags, signal: AbortSignal): Promise<void> {
  if (!/\.svg$/i.test(flags.out)) throw new InputError(`--out must be an .svg file, received ${describe(flags.out)}`);
  reserveOutput(flags.out);
  const file = createOutputFile(flags.out);
  try {
    const comparison = await measure(spec, tuned, flags, signal);
    const recommendation = recommend(comparison, flags.error);
    // The figures go out before the plot is drawn, so that a failure there does not lose them.
    console.log(
      flags.json ? toJson({ ...comparison, recommendation }) : describeComparison(comparison, recommendation),
    );
    for (const warning of comparison.warnings) console.error(`Warning: ${warning}`);
    if (!recommendation) throw new Error("No run finished, so there is nothing to recommend or to plot.");
    file.write(new TextEncoder().encode(renderChart(chartOf(comparison, basename(spec)))));
    signal.throwIfAborted();
    file.commit();
    console.error(printable(`Wrote ${flags.out}.`));
  } finally {
    file.discard();
  }
}

/** Adds `halfstep compare`. */
export function register(program: Command): void {
  studyCommand(program, "compare")
    .description("measure every predictor's error and cost on a spec's model, and recommend one")
    .argument("<SPEC>", "a JSON spec with a score")
    .argument("[TUNED...]", "specs that tune made of it, to show beside the stock predictors")
    .option(
      "--budgets <N,N,...>",
      "evaluations per sample, or rounds for a parallel predictor; 8 to 128 if left out",
      listOf(wholeNumber(1, MAX_BUDGET)),
    )
    .option("--predictors <NAME,...>", "only these, such as ddim,dpm-solver:order=3; all if left out", listOf(String))
    .option("--error <E>", "the error to find the cheapest run for; the spec's own if left out", positive)
    .addOption(new Option("--out <FILE.svg>", "the plot to write").default("compare.svg"))
    .action((spec: string, tuned: string[], flags: CompareFlags) =>
      interruptible((signal) => run(spec, tuned, flags, signal))
    );
}
