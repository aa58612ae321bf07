import { type Command, Option } from "commander";
import { FLAGS, wholeNumber } from "../flags.ts";
import { type RunFlags, runSampler } from "../run_sampler.ts";
import { streamOnThreads } from "../threads.ts";

const MAX_THREADS = 256;

/** Adds `halfstep sample`. */
export function register(program: Command): void {
  program.command("sample")
    .description("make samples from a spec")
    .argument("<SPEC>", "a JSON spec")
    .addOption(FLAGS.samples())
    .addOption(FLAGS.seed())
    .addOption(FLAGS.first())
    .addOption(FLAGS.batch())
    .addOption(new Option("--threads <T>", "workers to share the samples").argParser(wholeNumber(1, MAX_THREADS)))
    .addOption(FLAGS.backend())
    .addOption(FLAGS.prompt())
    .addOption(FLAGS.negativePrompt())
    .addOption(FLAGS.shape())
    .addOption(FLAGS.condition())
    .option("--start <NOISE.npy>", "the unit noise to start from: one row, or one per sample")
    .addOption(FLAGS.image())
    .addOption(FLAGS.mask())
    .addOption(FLAGS.strength())
    .addOption(FLAGS.plugin())
    .addOption(FLAGS.out())
    .addOption(FLAGS.columns())
    .addOption(FLAGS.json())
    .action((spec: string, { threads = 1, ...flags }: RunFlags & { readonly threads?: number }) =>
      runSampler(
        spec,
        flags,
        threads === 1
          ? undefined
          : (sampler, options) => streamOnThreads({ sampler, spec, plugin: flags.plugin, threads }, options),
      )
    );
}
