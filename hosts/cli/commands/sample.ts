import { type Command, InvalidArgumentError, Option } from "commander";
import type { RunOptions } from "../../../core/run/request.ts";
import type { Sampler } from "../../../core/sampler.ts";
import { reserveOutput } from "../../reserved_output.ts";
import { deliver } from "../deliver.ts";
import { FLAGS, type SharedFlags, wholeNumber } from "../flags.ts";
import { readArray, readConditions, readPicture } from "../inputs.ts";
import { interruptible } from "../interrupt.ts";
import { withSpec } from "../open_spec.ts";

interface SampleFlags extends SharedFlags {
  readonly threads?: number;
  readonly start?: string;
  readonly image?: string;
  readonly mask?: string;
  readonly strength?: number;
  readonly columns?: number;
}

const MAX_THREADS = 256;

/** A posterior is read from its summary, which one chain cannot give. */
const TARGET_SAMPLES = 1000;

function share(text: string): number {
  if (text.trim() !== "" && Number(text) >= 0 && Number(text) <= 1) return Number(text);
  throw new InvalidArgumentError("It must be a number from 0 to 1.");
}

async function runOptions(sampler: Sampler, flags: SampleFlags, signal: AbortSignal): Promise<RunOptions> {
  const { seed, first, batch, backend, strength } = flags;
  const picture = async (kind: "image" | "mask"): Promise<RunOptions["image"]> =>
    flags[kind] === undefined ? undefined : readPicture(flags[kind], kind, (await sampler.plan({ signal })).shape);
  return {
    samples: flags.samples ?? (sampler.spec.target ? TARGET_SAMPLES : undefined),
    seed,
    first,
    batch,
    backend,
    strength,
    signal,
    conditioning: await readConditions(flags.condition),
    start: flags.start === undefined ? undefined : await readArray(flags.start, "--start"),
    image: await picture("image"),
    mask: await picture("mask"),
  };
}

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
    .addOption(FLAGS.condition())
    .option("--start <NOISE.npy>", "the unit noise to start from: one row, or one per sample")
    .option("--image <FILE>", "a .png or .npy to edit")
    .option("--mask <FILE>", "a .png or .npy that is white, or 1, where to paint")
    .option("--strength <X>", "the share of the steps that an edit runs; 1 with a mask, else 0.6", share)
    .addOption(FLAGS.plugin())
    .addOption(FLAGS.out())
    .option("--columns <C>", "pictures per row of a .png grid", wholeNumber(1))
    .addOption(FLAGS.json())
    .action((spec: string, flags: SampleFlags) => {
      reserveOutput(flags.out);
      return interruptible((signal) =>
        withSpec(spec, flags.plugin, async (sampler) => {
          const options = await runOptions(sampler, flags, signal);
          const { threads = 1, plugin } = flags;
          const events = threads === 1
            ? sampler.stream(options)
            : (await import("../threads.ts")).streamOnThreads({ sampler, spec, plugin, threads }, options);
          await deliver(events, flags);
        })
      );
    });
}
