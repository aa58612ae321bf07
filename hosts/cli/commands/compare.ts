import { basename } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { InputError } from "../../../core/errors.ts";
import { describe } from "../../../core/suggest.ts";
import { builtins } from "../../../compose/builtins.ts";
import { renderChart } from "../../../formats/plot/svg.ts";
import { reserveOutput } from "../../reserved_output.ts";
import { compare, type Comparison } from "../../../studies/compare.ts";
import { chartOf, describeComparison } from "../compare_report.ts";
import { recommend } from "../../../studies/compare/recommend.ts";
import { FLAGS, type SharedFlags, wholeNumber } from "../flags.ts";
import { readConditions } from "../inputs.ts";
import { interruptible } from "../interrupt.ts";
import { withSpec } from "../open_spec.ts";
import { createOutputFile } from "../output_file.ts";
import { importPlugins } from "../../plugin_modules.ts";
import { progressBar } from "../progress.ts";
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

function positive(text: string): number {
  if (Number(text) > 0 && Number(text) < Infinity) return Number(text);
  throw new InvalidArgumentError("It must be a number above 0, such as 0.001.");
}

function measure(spec: string, flags: CompareFlags, signal: AbortSignal): Promise<Comparison> {
  const { samples, seed, batch, backend, budgets, predictors } = flags;
  const bar = progressBar();
  return withSpec(spec, flags.plugin, async (sampler) =>
    compare(sampler, {
      ...{ samples, seed, batch, backend, budgets, predictors, signal },
      registry: [...builtins, ...await importPlugins(flags.plugin)],
      conditioning: await readConditions(flags.condition),
      onProgress: bar.update,
    })).finally(bar.clear);
}

async function run(spec: string, flags: CompareFlags, signal: AbortSignal): Promise<void> {
  if (!/\.svg$/i.test(flags.out)) throw new InputError(`--out must be an .svg file, received ${describe(flags.out)}`);
  reserveOutput(flags.out);
  const file = createOutputFile(flags.out);
  try {
    const comparison = await measure(spec, flags, signal);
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
  program.command("compare")
    .description("measure every predictor's error and cost on a spec's model, and recommend one")
    .argument("<SPEC>", "a JSON spec with a score")
    .option(
      "--budgets <N,N,...>",
      "evaluations per sample, or rounds for a parallel predictor; 8 to 128 if left out",
      listOf(wholeNumber(1, MAX_BUDGET)),
    )
    .option("--predictors <NAME,...>", "only these, such as ddim,dpm-solver:order=3; all if left out", listOf(String))
    .option("--error <E>", "the error to find the cheapest run for; the spec's own if left out", positive)
    .addOption(FLAGS.samples())
    .addOption(FLAGS.seed())
    .addOption(FLAGS.batch())
    .addOption(FLAGS.backend())
    .addOption(FLAGS.condition())
    .addOption(FLAGS.plugin())
    .addOption(new Option("--out <FILE.svg>", "the plot to write").default("compare.svg"))
    .addOption(FLAGS.json())
    .action((spec: string, flags: CompareFlags) => interruptible((signal) => run(spec, flags, signal)));
}
