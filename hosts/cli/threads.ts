import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import type { RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { onThreads } from "../threads/pool.ts";

/** The compiler rewrites the extensions of imports but not of URLs, so the worker's is taken from this file's. */
const WORKER = new URL(`../threads/spec_worker${extname(new URL(import.meta.url).pathname)}`, import.meta.url);

/** `sampler.stream` on workers, which each load the file `spec` and the modules `plugin` for themselves. */
export async function* streamOnThreads(
  { sampler, spec, plugin, threads }: { sampler: Sampler; spec: string; plugin?: readonly string[]; threads: number },
  options: RunOptions,
): AsyncIterable<RunEvent> {
  const pool = onThreads(sampler, {
    threads,
    worker: () => new Worker(WORKER, { workerData: { spec, plugin } }),
  });
  try {
    yield* pool.stream(options);
  } finally {
    await pool.close();
  }
}
