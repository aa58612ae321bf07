/** What `sample` and `generate` share: from flags to a run, and from the run to its file. */
import { InputError } from "../../core/errors.ts";
import type { RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { reserveOutput } from "../reserved_output.ts";
import { deliver } from "./deliver.ts";
import { promptOptions, type SharedFlags } from "./flags.ts";
import { checkPicture, readArray, readConditions, readPicture } from "./inputs.ts";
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
  // Fitting a picture needs the model, so what can be told without it is told before it is downloaded.
  const orphan = (["mask", "strength"] as const).find((key) => flags[key] !== undefined);
  if (orphan && flags.image === undefined) {
    throw new InputError(`"${orphan}" needs an "image" to edit. Add --image FILE.`);
  }
  for (const kind of ["image", "mask"] as const) {
    if (flags[kind] !== undefined) await checkPicture(flags[kind], kind);
  }
  const picture = async (kind: "image" | "mask"): Promise<RunOptions["image"]> => {
    if (flags[kind] === undefined) return undefined;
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
  // Conditioning that is given by hand may stand in for a prompt.
  const run = flags.condition ? undefined : { prompted: flags.prompt !== undefined, shape: flags.shape };
  return interruptible((signal) =>
    withSpec(spec, flags.plugin, async (sampler) => {
      const options = await runOptions(sampler, flags, signal);
      const bar = progressBar();
      const events = stream(sampler, {
        ...options,
        onProgress: ({ fraction, status }) => status && bar.update(fraction, status),
      });
      await deliver(events, { ...flags, spec: sampler.spec }, bar);
    }, run)
  );
}
