/** Turns a submitter's options into a job, or checks them against the one that is being resumed. */
import { randomBytes } from "node:crypto";
import type { Backend } from "../../core/backend.ts";
import type { Conditioning } from "../../core/conditioning.ts";
import { InputError } from "../../core/errors.ts";
import { refusePast } from "../../core/limits.ts";
import { parseOptions } from "../../core/options.ts";
import type { BackendName } from "../../core/run/request.ts";
import { backendNamed } from "../../compose/backends.ts";
import { CHAINS, flatInput, sampleBytes } from "../shards.ts";
import { canonical } from "./fingerprint.ts";
import { type Job, JOB_LIMITS, JOB_VERSION, type JobRequest, type Offer, requestSchema } from "./format.ts";
import type { Need } from "./offers.ts";
import { checkShard } from "./perform.ts";

/** A default shard holds no more than this, and is small enough that a job has this many. */
const SHARD_BYTES = 2 ** 20;
const LEAST_SHARDS = 64;

/** The checked request, with its conditioning as flat lists. */
export function requestOf(
  { samples, seed, first, conditioning = {} }: Omit<JobRequest, "conditioning"> & { conditioning?: Conditioning },
): JobRequest {
  const inputs = Object.entries(conditioning).map(([name, value]) => ({ name, ...flatInput(name, value) }));
  const numbers = inputs.reduce((sum, { table }) => sum + table.length, 0);
  refusePast(numbers, JOB_LIMITS.conditioningValues, "conditioning values", 'Use { "cycle": [...] }, or several jobs.');
  const lists = inputs.map(({ name, table, cycles }) => [name, cycles ? { cycle: [...table] } : [...table]]);
  return parseOptions(
    requestSchema,
    { samples, seed, first, conditioning: Object.fromEntries(lists) },
    "Cannot submit",
  );
}

/** The arithmetics that a job may take: first the one that a local run would use. */
export async function arithmeticsOf(choice: BackendName | Backend): Promise<string[]> {
  if (typeof choice !== "string") return [choice.arithmetic];
  if (choice === "webgpu") return ["webgpu/f32"];
  const { name, arithmetic } = await backendNamed(choice);
  return name === "wasm" ? [...new Set([arithmetic, "wasm/simd", "wasm/relaxed-simd"])] : [arithmetic];
}

/** Whole batches where the limits allow, so that the model sees the calls that a local run would make. */
function defaultShard({ outline, shardEvaluations }: Offer, samples: number): number {
  const { batch, evaluations } = outline;
  const most = Math.floor(Math.min(JOB_LIMITS.shardBytes / sampleBytes(outline), shardEvaluations / evaluations));
  const wanted = Math.min(SHARD_BYTES / sampleBytes(outline), samples / LEAST_SHARDS, most);
  const batches = Math.max(Math.ceil((outline.chains ? CHAINS.wanted : 1) / batch), Math.floor(wanted / batch));
  return Math.max(1, Math.min(most, batch * batches));
}

/** A job that all of `offers` can serve. */
export function newJob(
  offers: readonly Offer[],
  request: JobRequest,
  { shard: given, keepSeconds }: { shard?: number; keepSeconds: number },
): Job {
  const strictest = offers.reduce((a, b) => b.shardEvaluations < a.shardEvaluations ? b : a);
  const shard = Math.min(given ?? defaultShard(strictest, request.samples), request.samples);
  checkShard(strictest, shard);
  const { sampler, fingerprint, arithmetic, probe } = strictest;
  const id = randomBytes(16).toString("hex");
  return { version: JOB_VERSION, sampler, fingerprint, arithmetic, probe, id, request, shard, keepSeconds };
}

/** Throws unless the job in the resume file `path` is the one that is asked for. */
export function checkResumed(job: Job, need: Need, request: JobRequest, path: string): void {
  const keys = ["samples", "seed", "first"] as const;
  const differences = [
    job.sampler !== need.sampler && `the sampler "${job.sampler}"`,
    job.fingerprint !== (need.fingerprint ?? job.fingerprint) && "another spec or model",
    !need.arithmetics.includes(job.arithmetic) && `the arithmetic ${job.arithmetic}`,
    ...keys.map((key) => job.request[key] !== request[key] && `"${key}" ${job.request[key]}`),
    canonical(job.request.conditioning) !== canonical(request.conditioning) && "other conditioning",
  ].filter((difference) => difference);
  if (differences.length === 0) return;
  throw new InputError(
    `${path} holds part of a job with ${differences.join(" and ")}. Submit that job to finish it, or delete the file.`,
  );
}
