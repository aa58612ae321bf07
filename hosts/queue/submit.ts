import * as z from "zod/mini";
import type { Backend } from "../../core/backend.ts";
import { type Conditioning, conditioningOption } from "../../core/conditioning.ts";
import { BackendError } from "../../core/errors.ts";
import { defaulted, number, whole } from "../../core/fields.ts";
import { formatCount } from "../../core/limits.ts";
import { BACKEND_NAMES, functionOption, parseOptions } from "../../core/options.ts";
import type { Plan, RunEvent } from "../../core/run/events.ts";
import type { BackendName } from "../../core/run/request.ts";
import { unpackError } from "../failure.ts";
import { addTallies, mergedReport, NO_TALLY, sampleBytes, type Tally } from "../shards.ts";
import { awaitOffers, Collector, type Patience } from "./collector.ts";
import { connect, type Connection } from "./connection.ts";
import { loadFingerprinted } from "./fingerprint.ts";
import { decodeOutcome, type Job, nameOption, type Outline, shardCount, spanOf, valuesOf } from "./format.ts";
import { arithmeticsOf, checkResumed, newJob, requestOf } from "./new_job.ts";
import { ResumeFile } from "./resume_file.ts";

/** What a job makes, and how it is submitted. Give `sampler` or `spec`. */
export interface SubmitOptions {
  /** The name that workers offer the sampler under. */
  readonly sampler?: string;
  /** A spec file. It is loaded here, and only workers with the same fingerprint contribute. */
  readonly spec?: string;
  /** Files or packages that export the plugins of `spec`. */
  readonly pluginModules?: readonly string[];
  /** How many samples. */
  readonly samples: number;
  /** Default 0. */
  readonly seed?: number;
  /** The index of the first sample. Default 0. */
  readonly first?: number;
  /** The model's extra inputs. */
  readonly conditioning?: Conditioning;
  /** Where workers compute. A `Backend` fixes the arithmetic, as `wasmBackend({ relaxed: false })` does. */
  readonly backend?: BackendName | Backend;
  /** Samples per shard. Default: whole batches, up to 1 MiB. A resumed job keeps its own. */
  readonly shard?: number;
  /** A file that keeps the collected shards, so that the same call resumes the job. Delete it when you have them all. */
  readonly resumeFile?: string;
  /** The URL of Redis. Default: `REDIS_URL`, else `redis://127.0.0.1:6379`. */
  readonly redis?: string;
  /** How long to wait for a worker, or for a lost Redis to come back. Default 30. */
  readonly waitSeconds?: number;
  /** How long Redis keeps uncollected results after the submitter has gone. Default 600. */
  readonly keepSeconds?: number;
  /** Stops the submitter. The job can be resumed. */
  readonly signal?: AbortSignal;
  /** Receives a line when the job starts, resumes or waits. */
  readonly log?: (line: string) => void;
}

const schema = z.strictObject({
  sampler: z.optional(nameOption),
  spec: z.optional(z.string().check(z.minLength(1))),
  pluginModules: z.optional(z.array(z.string())),
  samples: z.number(),
  seed: defaulted(z.number(), 0),
  first: defaulted(z.number(), 0),
  conditioning: z.optional(conditioningOption),
  backend: defaulted(
    z.union([
      z.enum(BACKEND_NAMES),
      z.custom<Backend>((value) => typeof (value as Backend | null)?.arithmetic === "string", "must be a Backend"),
    ]),
    "auto",
  ),
  shard: z.optional(whole({ min: 1 })),
  resumeFile: z.optional(z.string().check(z.minLength(1))),
  redis: z.optional(z.string()),
  waitSeconds: defaulted(number({ min: 0, max: 86_400 }), 30),
  keepSeconds: defaulted(number({ min: 1, max: 86_400 }), 600),
  signal: z.optional(z.custom<AbortSignal>((value) => value instanceof AbortSignal, "must be an AbortSignal")),
  log: z.optional(functionOption<(line: string) => void>()),
}).check(z.refine(({ sampler, spec }) => !sampler !== !spec, 'give either "sampler" or "spec"'));

/** The workers' levels and plugins are their own business, so a job's plan has none. */
function planOf({ request: { samples }, shard }: Job, { chains: _, ...outline }: Outline): Plan {
  return { ...outline, samples, batch: shard, levels: [], plugins: {} };
}

/** The tally and samples in a record. A failure is thrown in its own class. */
function open(record: Uint8Array, length: number, what: string): { tally: Tally; bytes: Uint8Array } {
  const outcome = decodeOutcome(record);
  if (outcome && "failure" in outcome) {
    throw unpackError({ ...outcome.failure, message: `${what} failed. ${outcome.failure.message}` });
  }
  if (outcome?.bytes.length !== length) throw new BackendError(`${what} came back damaged. Submit the job again.`);
  return outcome;
}

/** The events of a job: first the shards that the file holds, then those that workers make. */
async function* follow(
  connection: Connection,
  patience: Patience,
  { job, outline }: { job: Job; outline: Outline },
  file: ResumeFile | undefined,
  onShard: () => void,
): AsyncGenerator<RunEvent> {
  const { signal, log } = patience;
  const [plan, size, shards] = [planOf(job, outline), sampleBytes(outline), shardCount(job)];
  const began = performance.now();
  const seconds = (): number => (performance.now() - began) / 1000;
  const collector = new Collector(connection, patience, job, outline);
  let [tally, replaying, keep] = [NO_TALLY, true, true];

  try {
    yield { type: "start", plan };
    for (let index = 0; index < shards; index++) {
      signal?.throwIfAborted();
      const { offset, count } = spanOf(job, index);
      const first = job.request.first + offset;
      const saved: Uint8Array | undefined = replaying ? file?.next() : undefined;
      if (replaying && !saved && index > 0) log?.(`Resuming after ${index} of ${formatCount(shards)} shards.`);
      replaying = saved !== undefined;
      const record = saved ?? await collector.take(index);
      // Results are dropped with a failed shard, so that a later attempt does not meet this one's failures.
      keep = false;
      const outcome = open(record, count * size, `Shard ${index} (samples ${first} to ${first + count - 1})`);
      keep = true;
      tally = addTallies(tally, outcome.tally);
      if (!saved) file?.append(record);
      onShard();
      if (!saved) await collector.release(index);
      yield { type: "samples", first, count, data: valuesOf(outcome.bytes, outline.precision) };
      const made = offset + count;
      if (saved && made < plan.samples) continue;
      yield { type: "progress", fraction: made / plan.samples, samples: made, seconds: seconds() };
    }
    keep = false;
  } finally {
    await collector.close(keep);
  }
  yield { type: "done", report: mergedReport({ plan, ...job.request }, tally, seconds()) };
}

/**
 * Spreads a run over the workers of a Redis, and yields what `Sampler.stream` would: `start`, then `samples` and
 * `progress` for each shard in order, then `done`. A resumed job yields every sample again, from the first.
 */
export async function* submitJob(options: SubmitOptions): AsyncIterable<RunEvent> {
  const settings = parseOptions(schema, options, "Cannot submit");
  const { spec, resumeFile, signal, log } = settings;
  const request = requestOf(settings);
  signal?.throwIfAborted();
  const local = spec === undefined ? undefined : await loadFingerprinted(spec, settings.pluginModules);
  await local?.sampler.plan({ ...request, signal }).finally(local.sampler.close);
  const need = {
    sampler: local?.name ?? settings.sampler!,
    fingerprint: local?.fingerprint,
    arithmetics: await arithmeticsOf(settings.backend),
  };

  const file = resumeFile === undefined ? undefined : new ResumeFile(resumeFile);
  let stored = file?.stored;
  let empty = !stored;
  let connection: Connection | undefined;
  try {
    if (stored) checkResumed(stored.job, need, request, resumeFile!);
    connection = await connect(settings.redis);
    if (!stored) {
      const offers = await awaitOffers(connection, settings, need);
      stored = { job: newJob(offers, request, settings), outline: offers[0].outline };
      file?.begin(stored);
    }
    const { id, sampler, fingerprint, arithmetic } = stored.job;
    const model = `${sampler} (${fingerprint.slice(0, 12)})`;
    log?.(`Job ${id.slice(0, 8)} of ${model} in ${arithmetic}. Shards: ${formatCount(shardCount(stored.job))}.`);
    yield* follow(connection, settings, stored, file, () => empty = false);
  } finally {
    connection?.redis.disconnect();
    // A job that failed before its first shard leaves nothing in the way of a corrected one.
    file?.close(empty && !(stored && signal?.aborted));
  }
}
