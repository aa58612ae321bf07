import { createRequire } from "node:module";
import process from "node:process";
import type { Worker } from "node:worker_threads";
import type { RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { startThread } from "../start_thread.ts";

/** Whether this thread has loaded the native ONNX Runtime, as its workers then will for the same model. */
function usesNativeRuntime(): boolean {
  const { cache } = createRequire(process.execPath);
  return Object.keys(cache).some((path) => path.includes("onnxruntime-node"));
}

/** `sampler.stream` on workers, which each load the file `spec` and the modules `plugin` for themselves. */
export async function* streamOnThreads(
  { sampler, spec, plugin, threads }: { sampler: Sampler; spec: string; plugin?: readonly string[]; threads: number },
  options: RunOptions,
): AsyncIterable<RunEvent> {
  const { onThreads } = await import("../threads/mod.ts");
  const exits: Promise<unknown>[] = [];

  /** Node aborts if a thread is ended inside a native call, so such a thread ends itself, between two. */
  function worker(): Worker {
    const thread = startThread("cli/spec_worker", { spec, plugin });
    if (!usesNativeRuntime()) return thread;
    exits.push(new Promise((resolve) => thread.once("exit", resolve)));
    return Object.assign(thread, { terminate: () => thread.postMessage("exit") });
  }

  const pool = onThreads(sampler, { threads, worker });
  try {
    yield* pool.stream(options);
  } finally {
    await pool.close();
    await Promise.all(exits);
  }
}
