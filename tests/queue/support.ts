import { dirname, join } from "node:path";
import { submitJob, type SubmitOptions } from "../../hosts/queue/mod.ts";
import type { Report } from "../../mod.ts";
import { assertEquals } from "../support/assert.ts";

export const MIXTURE = {
  score: { type: "gaussian-mixture", means: [[-2, 0], [2, 0]], stds: 0.5 },
  scheduler: { type: "karras", steps: 6, window: 3 },
  predictor: { type: "randomized-midpoint" },
  corrector: { type: "ulmc" },
};

/** Writes files, objects as JSON, and gives the path of the first. */
export function writeFiles(folder: string, files: Readonly<Record<string, string | object>>): string {
  for (const [name, content] of Object.entries(files)) {
    Deno.mkdirSync(dirname(join(folder, name)), { recursive: true });
    Deno.writeTextFileSync(join(folder, name), typeof content === "string" ? content : JSON.stringify(content));
  }
  return join(folder, Object.keys(files)[0]);
}

/** Waits for a condition. */
export async function until(what: string, holds: () => unknown, seconds = 120): Promise<void> {
  const end = Date.now() + 1000 * seconds;
  while (!await holds()) {
    if (Date.now() > end) throw new Error(`Waited ${seconds} s in vain until ${what}.`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

/** A job's samples and report. `onShard` gets the number of shards so far, and may hold the job up or throw. */
export async function collect(
  options: SubmitOptions,
  onShard?: (shards: number) => unknown,
): Promise<{ values: number[]; report: Report }> {
  const parts: number[][] = [];
  let next = options.first ?? 0;
  for await (const event of submitJob(options)) {
    if (event.type === "done") return { values: parts.flat(), report: { ...event.report, seconds: 0 } };
    if (event.type !== "samples") continue;
    assertEquals(event.first, next);
    next += event.count;
    parts.push([...event.data]);
    await onShard?.(parts.length);
  }
  throw new Error("The job ended with no report.");
}
