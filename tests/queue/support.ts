import { submitJob, type SubmitOptions } from "../../hosts/queue/mod.ts";
import type { Report } from "../../mod.ts";
import { assertEquals } from "../support/assert.ts";
import { until as waitUntil } from "../support/wait.ts";

export const MIXTURE = {
  score: { type: "gaussian-mixture", means: [[-2, 0], [2, 0]], stds: 0.5 },
  scheduler: { type: "karras", steps: 6, window: 3 },
  predictor: { type: "randomized-midpoint" },
  corrector: { type: "ulmc" },
};

/** Waits longer than other tests do, since workers and Redis are restarted meanwhile. */
export const until = (what: string, holds: () => unknown, seconds = 120): Promise<void> =>
  waitUntil(what, holds, seconds);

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
