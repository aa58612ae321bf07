/** The submitter's side of Redis: keeps a window of tasks queued, and takes their results in order. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Queue } from "bullmq";
import { BackendError, InputError } from "../../core/errors.ts";
import { sampleBytes } from "../shards.ts";
import type { Connection } from "./connection.ts";
import { type Job, type Offer, type Outline, shardCount } from "./format.ts";
import { leaseKey, listOffers, PREFIX, queueOf, resultKey, taskId } from "./keys.ts";
import { type Match, matchOffers, type Need } from "./offers.ts";
import { within } from "./within.ts";

/** Tasks in Redis per worker, so that one slow shard does not leave the others idle; and their most bytes in all. */
const WINDOW = 8;
const WINDOW_BYTES = 2 ** 28;
const REVIEW_MS = 500;
const MAX_POLL_MS = 50;

/** How long a submitter waits for Redis or for a worker, and whom it tells. */
export interface Patience {
  readonly waitSeconds: number;
  readonly signal?: AbortSignal;
  readonly log?: (line: string) => void;
}

/** The answer to a command. ioredis holds commands while Redis is away, so this is where the waiting ends. */
function ask<Answer>(
  connection: Connection,
  { waitSeconds, signal }: Patience,
  sent: Promise<Answer>,
): Promise<Answer> {
  const fail = (why: string): never => {
    throw new BackendError(`Redis at ${connection.address} ${why}. Submit the job again to resume it.`);
  };
  const seconds = Math.max(waitSeconds, 3);
  const answered = sent.catch((error: unknown) => fail(`failed: ${connection.explain(error).replace(/\.$/, "")}`));
  return within(answered, { seconds, signal }, () => fail(`has not answered for ${seconds} s`));
}

/** Gives a function that lists the offers for a need. It says when there are none, and throws if that lasts. */
function watchOffers(connection: Connection, patience: Patience, need: Need): () => Promise<Match["offers"]> {
  let since: number | undefined;
  return async () => {
    const { offers, reason } = matchOffers(await ask(connection, patience, listOffers(connection.redis)), need);
    if (offers.length > 0) since = undefined;
    else if (performance.now() - (since ?? performance.now()) >= 1000 * patience.waitSeconds) {
      throw new BackendError(`No worker can serve the job. ${reason}`);
    } else if (since === undefined) {
      since = performance.now();
      patience.log?.(`Waiting up to ${patience.waitSeconds} s for a worker. ${reason}`);
    }
    return offers;
  };
}

/** Waits for workers that meet a need. */
export async function awaitOffers(connection: Connection, patience: Patience, need: Need): Promise<readonly Offer[]> {
  const look = watchOffers(connection, patience, need);
  while (true) {
    const offers = await look();
    if (offers.length > 0) return offers;
    await sleep(4 * MAX_POLL_MS);
  }
}

/** Redis is never trusted to remember: whatever it has lost is queued again at the next review. */
export class Collector {
  readonly #connection: Connection;
  readonly #patience: Patience;
  readonly #job: Job;
  readonly #queue: Queue;
  readonly #look: () => Promise<readonly Offer[]>;
  readonly #mostTasks: number;
  /** The tasks that are queued, running, or done and not yet released. */
  readonly #open = new Set<number>();
  #window = 1;
  #reviewed = -Infinity;

  constructor(connection: Connection, patience: Patience, job: Job, outline: Outline) {
    this.#connection = connection;
    this.#patience = patience;
    this.#job = job;
    this.#mostTasks = Math.max(2, Math.floor(WINDOW_BYTES / (job.shard * sampleBytes(outline))));
    this.#look = watchOffers(connection, patience, { ...job, arithmetics: [job.arithmetic] });
    const options = { connection: connection.redis, prefix: PREFIX, streams: { events: { maxLen: 100 } } };
    // A fault shows in the command that meets it.
    this.#queue = new connection.bull.Queue(queueOf(job), options).on("error", () => {});
  }

  /** The stored outcome of a task. Ask for them in order, and `release` each. */
  async take(index: number): Promise<Uint8Array> {
    const { redis } = this.#connection;
    for (let pause = 1;; pause = Math.min(2 * pause, MAX_POLL_MS)) {
      if (performance.now() - this.#reviewed > REVIEW_MS) await this.#review(index);
      const [record] = await Promise.all([
        this.#ask(redis.getBuffer(resultKey(this.#job, index))),
        this.#fill(index),
      ]);
      if (record) return record;
      await sleep(pause);
    }
  }

  /** Removes a result from Redis, once it is safe elsewhere. */
  async release(index: number): Promise<void> {
    this.#open.delete(index);
    await this.#ask(Promise.all([this.#lease(index + 1), this.#connection.redis.del(resultKey(this.#job, index))]));
  }

  /** Withdraws the tasks that have not begun. Unless `keep`, it also drops the results, which otherwise expire. */
  async close(keep: boolean): Promise<void> {
    const { redis } = this.#connection;
    const indices = [...this.#open];
    const tidied = Promise.allSettled([
      keep || redis.del(leaseKey(this.#job), ...indices.map((index) => resultKey(this.#job, index))),
      ...indices.map((index) => this.#queue.remove(taskId(this.#job, index))),
    ]).then(() => this.#queue.close());
    await within(tidied.catch(() => {}), { seconds: redis.status === "ready" ? 2 : 0 }, () => {});
  }

  #ask<Answer>(sent: Promise<Answer>): Promise<Answer> {
    return ask(this.#connection, this.#patience, sent);
  }

  #lease(from: number): Promise<unknown> {
    return this.#connection.redis.set(leaseKey(this.#job), from, "PX", Math.ceil(1000 * this.#job.keepSeconds));
  }

  async #add(indices: readonly number[]): Promise<void> {
    if (indices.length === 0) return;
    const job = this.#job;
    for (const index of indices) this.#open.add(index);
    const entries = indices.map((index) => ({
      name: "shard",
      data: { job, index },
      opts: { jobId: taskId(job, index) },
    }));
    await this.#ask(this.#queue.addBulk(entries));
  }

  /** Tops the window up. The open tasks are always the next ones after `head`. */
  #fill(head: number): Promise<void> {
    const from = head + this.#open.size;
    const length = Math.min(head + this.#window, shardCount(this.#job)) - from;
    return this.#add(Array.from({ length }, (_, i) => from + i));
  }

  /** Renews the lease and the results, counts the workers, and looks for tasks that were lost or given up. */
  async #review(head: number): Promise<void> {
    const { redis } = this.#connection;
    await this.#ask(this.#lease(head));
    const tasks = [...this.#open];
    const keep = Math.ceil(1000 * this.#job.keepSeconds);
    const stored = await this.#ask(
      Promise.all(tasks.map((index) => redis.pexpire(resultKey(this.#job, index), keep))),
    );
    const missing = tasks.filter((_, i) => !stored[i]);
    const states = await this.#ask(
      Promise.all(missing.map((index) => this.#queue.getJobState(taskId(this.#job, index)))),
    );
    const failed = missing[states.indexOf("failed")];
    if (failed !== undefined) throw await this.#failureOf(failed);
    await this.#add(missing.filter((_, i) => states[i] === "unknown"));
    this.#window = Math.min(WINDOW * Math.max(1, (await this.#look()).length), this.#mostTasks);
    this.#reviewed = performance.now();
  }

  async #failureOf(index: number): Promise<Error> {
    const reason = (await this.#ask(this.#queue.getJob(taskId(this.#job, index))))?.failedReason ?? "";
    if (reason.startsWith("Cannot read the job")) return new InputError(`Shard ${index} was refused. ${reason}`);
    return new BackendError(
      reason.includes("stalled")
        ? `Shard ${index} was lost by every worker that took it. It may crash them, or block them for longer than ` +
          "their lock lasts."
        : `Shard ${index} could not be finished: ${this.#connection.explain(reason)}`,
    );
  }
}
