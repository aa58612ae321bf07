import type { RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { startThread } from "../start_thread.ts";

/** `sampler.stream` on workers, which each load the file `spec` and the modules `plugin` for themselves. */
export async function* streamOnThreads(
  { sampler, spec, plugin, threads }: { sampler: Sampler; spec: string; plugin?: readonly string[]; threads: number },
  options: RunOptions,
): AsyncIterable<RunEvent> {
  const { onThreads } = await import("../threads/mod.ts");
  const pool = onThreads(sampler, {
    threads,
    worker: () => startThread("cli/spec_worker", { spec, plugin }),
  });
  try {
    yield* pool.stream(options);
  } finally {
    await pool.close();
  }
}
