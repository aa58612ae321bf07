/** The worker file of `--threads`. */
import process from "node:process";
import { parentPort, workerData } from "node:worker_threads";
import { BackendError, messageOf } from "../../core/errors.ts";
import { packError } from "../failure.ts";
import { loadSpec } from "../files.ts";
import { importPlugins } from "../plugin_modules.ts";

const { spec, plugin } = workerData as { spec: string; plugin?: readonly string[] };

/** Tells the pool of an error that nothing awaits, such as one from a module's timer. Deno would print its stack. */
function abandon(error: unknown): void {
  const failure = packError(new BackendError(`A worker thread stopped: ${messageOf(error)}`));
  parentPort?.postMessage({ type: "failed", failure });
}

process.on("uncaughtException", abandon);
process.on("unhandledRejection", abandon);
const { serveThread } = await import("../threads/mod.ts");
await serveThread(async () => loadSpec(spec, { plugins: await importPlugins(plugin) }));
// A listener before the pool's own would take its first orders from it.
parentPort?.on("message", (order) => order === "exit" && process.exit(0));
