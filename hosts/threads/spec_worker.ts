/** The worker file of `--threads`. */
import process from "node:process";
import { parentPort, workerData } from "node:worker_threads";
import { BackendError, messageOf } from "../../core/errors.ts";
import { importPlugins } from "../cli/plugin_modules.ts";
import { loadSpec } from "../files.ts";
import { packError } from "./failure.ts";
import type { Reply } from "./protocol.ts";
import { serveThread } from "./serve_thread.ts";

const { spec, plugin } = workerData as { spec: string; plugin?: readonly string[] };

/** Tells the pool of an error that nothing awaits, such as one from a module's timer. Deno would print its stack. */
function abandon(error: unknown): void {
  const failure = packError(new BackendError(`A worker thread stopped: ${messageOf(error)}`));
  parentPort?.postMessage({ type: "failed", failure } satisfies Reply);
}

process.on("uncaughtException", abandon);
process.on("unhandledRejection", abandon);
await serveThread(async () => loadSpec(spec, { plugins: await importPlugins(plugin) }));
