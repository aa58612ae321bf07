import { once } from "node:events";
import type { Command } from "commander";
import { FLAGS, type SharedFlags, wholeNumber } from "../flags.ts";
import { interruptible } from "../interrupt.ts";
import { printable } from "../text.ts";

interface WorkFlags extends SharedFlags {
  readonly redis?: string;
  readonly lock?: number;
  readonly maxEvaluations?: number;
}

async function work(specs: readonly string[], flags: WorkFlags, signal: AbortSignal): Promise<void> {
  const { redis, backend, maxEvaluations, lock: lockSeconds, plugin: pluginModules } = flags;
  const log = (line: string): void => console.error(printable(line));
  const { startWorker } = await import("../../queue/mod.ts");
  const worker = await startWorker(specs, { redis, backend, maxEvaluations, lockSeconds, pluginModules, log });
  for (const { name, fingerprint } of worker.samplers) log(`Offering ${name} (${fingerprint.slice(0, 12)}).`);
  if (!signal.aborted) await once(signal, "abort");
  log("Stopping after the shards in hand.");
  await worker.close();
}

/** Adds `halfstep work`. */
export function register(program: Command): void {
  program.command("work")
    .description("offer specs to the jobs of a Redis queue")
    .argument("<SPEC...>", "JSON specs, each offered under its file's base name")
    .option("--redis <URL>", "REDIS_URL if left out, else redis://127.0.0.1:6379")
    .addOption(FLAGS.backend())
    .addOption(FLAGS.plugin())
    .option("--lock <SECONDS>", "how long a dead worker keeps its shard; 30 if left out", wholeNumber(1, 86_400))
    .option("--max-evaluations <N>", "the most samples times evaluations in a shard; 2^28 if left out", wholeNumber(1))
    .action((specs: string[], flags: WorkFlags) => interruptible((signal) => work(specs, flags, signal)));
}
