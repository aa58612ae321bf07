/** What a worker does with one task. */
import type { Backend } from "../../core/backend.ts";
import { InputError } from "../../core/errors.ts";
import { countOf, refusePast } from "../../core/limits.ts";
import type { Sampler } from "../../core/sampler.ts";
import { sampleBytes, shardRun, tallyOf } from "../shards.ts";
import { bytesOf, JOB_LIMITS, type Offer, type Outcome, shardCount, spanOf, type Task } from "./format.ts";
import { queueOf } from "./keys.ts";

/** One sampler on one back end. */
export interface Station {
  readonly offer: Offer;
  readonly sampler: Sampler;
  readonly backend: Backend;
}

/** Throws unless a shard of `count` samples is within the limits of the worker that made this offer. */
export function checkShard({ outline, shardEvaluations }: Offer, count: number): void {
  const remedy = 'Use a smaller "shard".';
  refusePast(count * sampleBytes(outline), JOB_LIMITS.shardBytes, "bytes in one shard", remedy);
  refusePast(count * outline.evaluations, shardEvaluations, "model evaluations in one shard", remedy);
}

/** Runs a task. Throws a tagged error if it is not this station's, is past a limit, or fails. */
export async function perform({ offer, sampler, backend }: Station, { job, index }: Task): Promise<Outcome> {
  if (queueOf(job) !== queueOf(offer)) throw new InputError("The job is for another model than this worker's.");
  if (index >= shardCount(job)) {
    throw new InputError(`The job has ${countOf(shardCount(job), "shard")}, and no shard ${index}.`);
  }
  const { offset, count } = spanOf(job, index);
  checkShard(offer, count);
  const options = (await shardRun(sampler, { ...job.request, backend })).slice(offset, count);
  const { data, report } = await sampler.sample({ ...options, backend });
  return { tally: tallyOf(report), bytes: bytesOf(data) };
}
