import * as z from "zod/mini";
import type { Values } from "../../core/backend.ts";
import { whole } from "../../core/fields.ts";
import { LIMITS, refusePast, sizeOf } from "../../core/limits.ts";
import { parseOptions } from "../../core/options.ts";
import type { Result, RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { backendNamed } from "../../compose/backends.ts";
import { backendWith } from "../arithmetic.ts";
import { dispatch } from "./dispatch.ts";
import { identityOf } from "./protocol.ts";
import { spawnerOf, type WorkerSource } from "./runtime.ts";
import { CHAINS, shardRun } from "../shards.ts";
import { Thread } from "./thread.ts";

/** The threads of {@link onThreads}. */
export interface ThreadOptions {
  /** The URL of a file that calls `serveThread`, or a function that starts one new worker on it. */
  readonly worker: WorkerSource;
  /** The most workers that one run uses, from 1 to 256. */
  readonly threads: number;
}

/** A sampler whose runs are shared among workers. */
export interface ThreadedSampler {
  /** As `Sampler.sample`. */
  sample(options?: RunOptions): Promise<Result>;
  /** As `Sampler.stream`. */
  stream(options?: RunOptions): AsyncIterable<RunEvent>;
  /** Ends the workers, which otherwise keep a process alive. A later run starts new ones. */
  close(): Promise<void>;
}

const schema = z.strictObject({
  worker: z.custom<WorkerSource>(
    (value) => value instanceof URL || typeof value === "function",
    "must be a URL object, or a function that starts a worker",
  ),
  threads: whole({ min: 1, max: 256 }),
});

/**
 * Shares a sampler's runs among workers, by sample index. The samples and the report are those of `sampler` itself.
 * Workers start with the first run and are kept for the next; runs that overlap each get their own.
 */
export function onThreads(sampler: Sampler, settings: ThreadOptions): ThreadedSampler {
  const { worker, threads: most } = parseOptions(schema, settings, "Cannot start the threads");
  const all = new Set<Thread>();
  const leased = new Set<Thread>();

  function lease(count: number, start: () => Thread, into: Thread[]): void {
    for (const thread of all) if (thread.failure) all.delete(thread);
    const idle = [...all].filter((thread) => !leased.has(thread));
    while (into.length < count) {
      const thread = idle.shift() ?? start();
      for (const holder of [all, leased]) holder.add(thread);
      into.push(thread);
    }
  }

  async function* stream(options: RunOptions = {}): AsyncGenerator<RunEvent> {
    const whole = await sampler.plan(options);
    const chains = sampler.spec.target !== undefined;
    const parts = Math.max(1, Math.min(most, Math.floor(whole.samples / (chains ? CHAINS.least : 1))));
    const share = Math.ceil(whole.samples / parts);
    // A run of few batches is cut finer, so that every thread has a part.
    const batch = Math.min(whole.batch, share);
    const least = Math.max(batch, chains ? Math.min(share, CHAINS.wanted) : 1);
    const sharding = await shardRun(sampler, { ...options, batch });
    const { backend = "auto" } = options;
    const { arithmetic } =
      await (typeof backend === "string" ? backendNamed(backend) : backendWith(backend.arithmetic));
    const [spawn, identity] = [await spawnerOf(worker), identityOf(await sampler.plan())];
    const threads: Thread[] = [];
    try {
      lease(Math.min(parts, Math.ceil(whole.samples / least)), () => new Thread(spawn(), identity), threads);
      yield* dispatch({ sharding, threads, arithmetic, least, options });
    } finally {
      for (const thread of threads) leased.delete(thread);
    }
  }

  async function sample(options?: RunOptions): Promise<Result> {
    const { samples, shape, precision } = await sampler.plan(options);
    const length = samples * sizeOf(shape);
    refusePast(length, LIMITS.resultValues, "values in one array", 'Use stream(), or several runs with "first".');
    const data: Values = new (precision === "f64" ? Float64Array : Float32Array)(length);
    let result: Result | undefined;
    for await (const event of stream(options)) {
      if (event.type === "samples") data.set(event.data, (event.first - (options?.first ?? 0)) * sizeOf(shape));
      else if (event.type === "done") result = { data, shape: [samples, ...shape], report: event.report };
    }
    return result!;
  }

  return {
    sample,
    stream,
    close(): Promise<void> {
      for (const thread of all) thread.stop();
      all.clear();
      return Promise.resolve();
    },
  };
}
