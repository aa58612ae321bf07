import { randomUUID } from "node:crypto";
import type { Worker } from "bullmq";
import * as z from "zod/mini";
import type { Backend } from "../../core/backend.ts";
import { BackendError, InputError } from "../../core/errors.ts";
import { defaulted, number, whole } from "../../core/fields.ts";
import { LIMITS } from "../../core/limits.ts";
import { BACKEND_NAMES, functionOption, parseOptions } from "../../core/options.ts";
import type { BackendName } from "../../core/run/request.ts";
import { backendNamed } from "../../compose/backends.ts";
import { backendWith } from "../arithmetic.ts";
import { type Failure, packError } from "../failure.ts";
import { connect, type Connection } from "./connection.ts";
import { type Fingerprinted, loadFingerprinted, probeOf } from "./fingerprint.ts";
import { encodeOutcome, JOB_LIMITS, JOB_VERSION, type Outcome, parseTask } from "./format.ts";
import { isWanted, PREFIX, publishOffers, queueOf, storeResult } from "./keys.ts";
import { perform, type Station } from "./perform.ts";
import { within } from "./within.ts";

/** How a worker runs. */
export interface WorkerOptions {
  /** The URL of Redis. Default: `REDIS_URL`, else `redis://127.0.0.1:6379`. */
  readonly redis?: string;
  /** Files or packages that export plugins. They are given by name so that the fingerprint can cover them. */
  readonly pluginModules?: readonly string[];
  /** The back end to offer. The default, `auto`, offers `wasm` and `reference`. */
  readonly backend?: BackendName;
  /** How long a silent worker keeps its shard. It must exceed the longest blocking model call. Default 30. */
  readonly lockSeconds?: number;
  /** The most samples times model evaluations that it takes in one shard. Default 2^28. */
  readonly maxEvaluations?: number;
  /** Receives a line for each shard and each fault. */
  readonly log?: (line: string) => void;
}

/** A running worker. */
export interface QueueWorker {
  /** What it offers. */
  readonly samplers: readonly { readonly name: string; readonly fingerprint: string }[];
  /** Finishes the shards in hand, withdraws the offers and frees the models. */
  close(): Promise<void>;
}

const schema = z.strictObject({
  redis: z.optional(z.string()),
  pluginModules: z.optional(z.array(z.string())),
  backend: defaulted(z.enum(BACKEND_NAMES), "auto"),
  lockSeconds: defaulted(number({ min: 0.5, max: 86_400 }), 30),
  maxEvaluations: defaulted(whole({ min: 1 }), JOB_LIMITS.shardEvaluations),
  log: z.optional(functionOption<(line: string) => void>()),
});

/** A shard that outlives more workers than this is taken to be what kills them. */
const MAX_LOST_WORKERS = 3;
const QUIET_MS = 10_000;

/** An absolute path or file URL at the start of a word. */
const PATH = /(?<![^\s"'(=])(?:file:\/\/|[A-Za-z]:(?=\\))?(?:[\\/][^\s"'():\\/]+){2,}/g;

/** A failure as a submitter may see it: short, with none of the worker's paths and no stack. */
function forSubmitter({ tag, message }: Failure): Failure {
  return { tag, message: message.split(/\n\s+at /)[0].slice(0, 2000).replace(PATH, "(a path)") };
}

/** Strict SIMD is always among them, since it is the one that every machine has. */
async function backendsFor(name: BackendName): Promise<Backend[]> {
  const own = await backendNamed(name);
  const others = [...own.name === "wasm" ? ["wasm/simd"] : [], ...name === "auto" ? ["reference/f64"] : []];
  return [own, ...await Promise.all(others.filter((other) => other !== own.arithmetic).map(backendWith))];
}

async function stationsOf(
  loaded: readonly Fingerprinted[],
  { backend: backendName, maxEvaluations }: z.output<typeof schema>,
): Promise<Station[]> {
  const stations: Station[] = [];
  const common = { version: JOB_VERSION, worker: randomUUID(), shardEvaluations: maxEvaluations };
  for (const backend of await backendsFor(backendName)) {
    const [{ arithmetic }, probe] = [backend, await probeOf(backend)];
    for (const { name, sampler, fingerprint } of loaded) {
      // Of the largest run, so that `batch` is the model's own.
      const plan = await sampler.plan({ backend, samples: LIMITS.samples });
      const { shape, steps, evaluations, rounds, precision, batch, memory, names } = plan;
      const sizes = { shape, steps, evaluations, rounds, precision, batch, memory, names };
      const outline = { ...sizes, backend: backend.name, chains: sampler.spec.target !== undefined };
      const offer = { ...common, sampler: name, fingerprint, arithmetic, probe, outline };
      stations.push({ offer, sampler, backend });
    }
  }
  return stations;
}

/** Runs one entry of the queue. A failed run is a result like any other: trying it again would fail again. */
async function serve(
  { redis }: Connection,
  station: Station,
  data: unknown,
  log: (line: string) => void,
): Promise<void> {
  const task = parseTask(data);
  const { job, index } = task;
  if (!await isWanted(redis, job, index)) return;
  const label = `${job.sampler} job ${job.id.slice(0, 8)} shard ${index}`;
  const began = performance.now();
  const outcome = await perform(station, task).catch((error: unknown): Outcome => {
    log(`${label} failed: ${packError(error).message}`);
    return { failure: forSubmitter(packError(error)) };
  });
  await storeResult(redis, job, index, encodeOutcome(outcome));
  if ("tally" in outcome) log(`${label} done in ${Math.round(performance.now() - began)} ms`);
}

/**
 * Offers spec files, each under its base name, and works on their jobs until it is closed. It rejects if a model does
 * not load or Redis cannot be reached; once it runs, it waits out any loss of Redis.
 */
export async function startWorker(specs: readonly string[], options: WorkerOptions = {}): Promise<QueueWorker> {
  const settings = parseOptions(schema, options, "Cannot start the worker");
  const { lockSeconds, log = (): void => {} } = settings;
  if (!Array.isArray(specs) || specs.length === 0) throw new InputError("A worker needs a list of spec files.");
  const connection = await connect(settings.redis);
  const { redis, bull, address, explain } = connection;
  const loaded: Fingerprinted[] = [];
  const stations: Station[] = [];
  const workers: Worker[] = [];
  let complained = -Infinity;

  function complain(error: unknown): void {
    if (performance.now() - complained < QUIET_MS) return;
    complained = performance.now();
    log(`Redis at ${address}: ${explain(error)}`);
  }

  const announce = (seconds: number): Promise<void> =>
    publishOffers(redis, stations.map(({ offer }) => offer), seconds);

  async function close(): Promise<void> {
    const reachable = redis.status === "ready";
    if (reachable) announce(0).catch(complain);
    // BullMQ waits for Redis without end. A shard that is given up here goes to another worker.
    const closed = Promise.allSettled(workers.map((worker) => worker.close(!reachable)));
    await within<unknown>(closed, { seconds: reachable ? lockSeconds : 1 }, () => {});
    redis.disconnect();
    for (const { sampler } of loaded) await sampler.close();
  }

  try {
    for (const path of specs) {
      const spec = await loadFingerprinted(path, settings.pluginModules);
      if (loaded.push(spec) - 1 === loaded.findIndex(({ name }) => name === spec.name)) continue;
      throw new InputError(`Two specs are named "${spec.name}". Give the files different base names.`);
    }
    stations.push(...await stationsOf(loaded, settings));
    for (const station of stations) {
      const worker = new bull.Worker(queueOf(station.offer), ({ data }) => serve(connection, station, data, log), {
        connection: redis,
        prefix: PREFIX,
        lockDuration: Math.ceil(1000 * lockSeconds),
        stalledInterval: Math.ceil(500 * lockSeconds),
        maxStalledCount: MAX_LOST_WORKERS,
        runRetryDelay: 500,
        removeOnComplete: { count: 0 },
        removeOnFail: { count: 100 },
      });
      workers.push(worker.on("error", complain).on("failed", (_, error) => log(`Gave up a task: ${explain(error)}`)));
    }
    const refuse = (why: string): never => {
      throw new BackendError(`Redis at ${address} did not take the offers: ${why}`);
    };
    const announced = announce(lockSeconds).catch((error: unknown) => refuse(explain(error)));
    await within(announced, { seconds: 30 }, () => refuse("no answer in 30 s"));
  } catch (error) {
    await close();
    throw error;
  }
  const renew = (): void => void (redis.status === "ready" && announce(lockSeconds).catch(complain));
  const heartbeat = setInterval(renew, 1000 * lockSeconds / 3);
  redis.on("ready", renew).on("error", complain);
  return {
    samplers: loaded.map(({ name, fingerprint }) => ({ name, fingerprint })),
    close(): Promise<void> {
      clearInterval(heartbeat);
      redis.off("ready", renew);
      return close();
    },
  };
}
