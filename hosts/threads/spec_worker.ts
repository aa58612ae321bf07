/** The worker file of `--threads`. */
import { workerData } from "node:worker_threads";
import { importPlugins } from "../cli/plugin_modules.ts";
import { loadSpec } from "../files.ts";
import { serveThread } from "./serve_thread.ts";

const { spec, plugin } = workerData as { spec: string; plugin?: readonly string[] };

await serveThread(async () => loadSpec(spec, { plugins: await importPlugins(plugin) }));
