/** What `sample` and `generate` share: from flags to a run, and from the run to its file. */
import { readSource } from "../../core/files.ts";
import type { RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { localFiles } from "../files.ts";
import { reserveOutput } from "../reserved_output.ts";
import { deliver } from "./deliver.ts";
import { promptOptions, type SharedFlags } from "./flags.ts";
import { readArray, readConditions, readPicture } from "./inputs.ts";
import { interruptible } from "./interrupt.ts";
import { type SpecSource, withSpec } from "./open_spec.ts";
import { progressBar } from "./progress.ts";

/** The flags of a run. */
export interface RunFlags extends SharedFlags {
  readonly start?: string;
}

/** A posterior is read from its summary, which one chain cannot give. */
const TARGET_SAMPLES = 1000;

/** The run options that the flags ask for, with their files read. */
export async function runOptions(sampler: Sampler, flags: RunFlags, signal: AbortSignal): Promise<RunOptions> {
  const { seed, first, batch, backend, strength } = flags;
  const picture = async (kind: "image" | "mask"): Promise<RunOptions["image"]> => {
    if (flags[kind] === undefined) return undefined;
    // A file that is not there is reported before the model is downloaded.
    await readSource(flags[kind], localFiles(), `--${kind}`);
    const { shape, plugins } = await sampler.plan({ shape: flags.shape, signal });
    // The built-in autoencoder fits a photo of any size, so it gets the photo as it is.
    return readPicture(flags[kind], kind, plugins.codec?.type === "autoencoder" ? [shape[0], 0, 0] : shape);
  };
  return {
    samples: flags.samples ?? (sampler.spec.target ? TARGET_SAMPLES : undefined),
    ...{ seed, first, batch, backend, strength, signal },
    ...promptOptions(flags),
    conditioning: await readConditions(flags.condition),
    start: flags.start === undefined ? undefined : await readArray(flags.start, "--start"),
    image: await picture("image"),
    mask: await picture("mask"),
  };
}

/** Samples from a spec as the flags ask. `stream` starts the run. */
export function runSampler(
  spec: SpecSource,
  flags: RunFlags,
  stream = (sampler: Sampler, options: RunOptions): AsyncIterable<RunEvent> => sampler.stream(options),
): Promise<void> {
  reserveOutput(flags.out);
  return interruptible((signal) =>
    withSpec(spec, flags.plugin, async (sampler) => {
      const options = await runOptions(sampler, flags, signal);
      const bar = progressBar();
      const events = stream(sampler, {
        ...options,
        onProgress: ({ fraction, status }) => status && bar.update(fraction, status),
      });
      await deliver(events, { ...flags, spec: sampler.spec }, bar);
    })
  );
}
