/** The submitter's side of Redis: keeps a window of tasks queued, and takes their results in order. */
import * as Effect from "effect/Effect";
import { BackendError, InputError } from "../../core/errors.ts";
import type { Work } from "../../core/ops.ts";
import { ask, type Connection, tidy } from "./connection.ts";
import { type Job, type Offer, shardCount } from "./format.ts";
import { leaseKey, listOffers, queueOf, resultKey, taskId } from "./keys.ts";
import type { BullQueue } from "./libraries.ts";
import { matchOffers, type Requirement } from "./offers.ts";

/** Tasks in Redis per worker, so that one slow shard does not leave the others idle; and their most bytes in all. */
const WINDOW = 8;
const WINDOW_BYTES = 2 ** 28;
const REVIEW_MS = 500;
const MAX_POLL_MS = 50;

/** A submitter's connection, how long it waits for Redis or for a worker, and whom it tells. */
export interface Submitter extends Connection {
  readonly waitSeconds: number;
  readonly log?: (line: string) => void;
}

function answerTo<Answer>(submitter: Submitter, sent: Promise<Answer>): Effect.Effect<Answer, BackendError> {
  return ask(submitter, Math.max(submitter.waitSeconds, 3), sent, "Submit the job again to resume it.");
}

/** Gives a function that lists the offers that would do. It says when there are none, and fails if that lasts. */
function watchOffers(submitter: Submitter, required: Requirement): () => Work<readonly Offer[]> {
  const { redis, waitSeconds, log } = submitter;
  let since: number | undefined;
  return function* () {
    const { offers, reason } = matchOffers(yield* answerTo(submitter, listOffers(redis)), required);
    if (offers.length > 0) since = undefined;
    else if (performance.now() - (since ?? performance.now()) >= 1000 * waitSeconds) {
      throw new BackendError(`No worker can serve the job. ${reason}`);
    } else if (since === undefined) {
      since = performance.now();
      log?.(`Waiting up to ${waitSeconds} s for a worker. ${reason}`);
    }
    return offers;
  };
}

/** Waits for workers that meet a requirement. */
export function* awaitOffers(submitter: Submitter, required: Requirement): Work<readonly Offer[]> {
  for (const look = watchOffers(submitter, required);; yield* Effect.sleep(4 * MAX_POLL_MS)) {
    const offers = yield* look();
    if (offers.length > 0) return offers;
  }
}

/** Redis is never trusted to remember: whatever it has lost is queued again at the next review. */
export class Collector {
  /** Whether results stay in Redis after `close`, for a later attempt. They expire in any case. */
  keep = true;
  readonly #submitter: Submitter;
  readonly #job: Job;
  readonly #queue: BullQueue;
  readonly #look: () => Work<readonly Offer[]>;
  readonly #mostTasks: number;
  /** The tasks that are queued, running, or done and not yet released. */
  readonly #open = new Set<number>();
  #window = 1;
  #reviewed = -Infinity;

  constructor(submitter: Submitter, job: Job, shardBytes: number) {
    this.#submitter = submitter;
    this.#job = job;
    this.#mostTasks = Math.max(2, Math.floor(WINDOW_BYTES / shardBytes));
    this.#look = watchOffers(submitter, { ...job, arithmetics: [job.arithmetic] });
    const options = { ...submitter.bullOptions, streams: { events: { maxLen: 100 } } };
    // A fault shows in the command that meets it.
    this.#queue = new submitter.bull.Queue(queueOf(job), options).on("error", () => {});
  }

  /** The stored outcome of a task. Ask for them in order, and `release` each. */
  *take(index: number): Work<Uint8Array> {
    for (let pause = 1;; pause = Math.min(2 * pause, MAX_POLL_MS)) {
      if (performance.now() - this.#reviewed > REVIEW_MS) yield* this.#review(index);
      // The open tasks are always the next ones after this.
      const from = index + this.#open.size;
      const length = Math.min(index + this.#window, shardCount(this.#job)) - from;
      const [record] = yield* this.#all([
        this.#submitter.redis.getBuffer(resultKey(this.#job, index)),
        this.#add(Array.from({ length }, (_, i) => from + i)),
      ]);
      if (record) return record;
      yield* Effect.sleep(pause);
    }
  }

  /** Removes a result from Redis, once it is safe elsewhere. */
  release(index: number): Effect.Effect<unknown, BackendError> {
    this.#open.delete(index);
    return this.#all([this.#lease(index + 1), this.#submitter.redis.del(resultKey(this.#job, index))]);
  }

  /** Withdraws the tasks that have not begun. */
  close(): Effect.Effect<void> {
    const [{ redis }, job, indices] = [this.#submitter, this.#job, [...this.#open]];
    const withdrawn = Promise.allSettled([
      this.keep || redis.del(leaseKey(job), ...indices.map((index) => resultKey(job, index))),
      ...indices.map((index) => this.#queue.remove(taskId(job, index))),
    ]);
    return tidy(redis.status === "ready" ? 2 : 0, [withdrawn.then(() => this.#queue.close())]);
  }

  #all<Sent extends readonly unknown[] | []>(
    sent: Sent,
  ): Effect.Effect<{ [K in keyof Sent]: Awaited<Sent[K]> }, BackendError> {
    return answerTo(this.#submitter, Promise.all(sent));
  }

  #lease(from: number): Promise<unknown> {
    return this.#submitter.redis.set(leaseKey(this.#job), from, "PX", Math.ceil(1000 * this.#job.keepSeconds));
  }

  async #add(indices: readonly number[]): Promise<void> {
    const job = this.#job;
    for (const index of indices) this.#open.add(index);
    const entries = indices.map((index) => ({
      name: "shard",
      data: { job, index },
      opts: { jobId: taskId(job, index) },
    }));
    if (entries.length > 0) await this.#queue.addBulk(entries);
  }

  /** Renews the lease and the results, counts the workers, and looks for tasks that were lost or given up. */
  *#review(head: number): Work<void> {
    const [{ redis }, job, tasks] = [this.#submitter, this.#job, [...this.#open]];
    const keep = Math.ceil(1000 * job.keepSeconds);
    const [, ...stored] = yield* this.#all([
      this.#lease(head),
      ...tasks.map((index) => redis.pexpire(resultKey(job, index), keep)),
    ]);
    const missing = tasks.filter((_, i) => !stored[i]);
    const states = yield* this.#all(missing.map((index) => this.#queue.getJobState(taskId(job, index))));
    const failed = missing[states.indexOf("failed")];
    if (failed !== undefined) {
      const [entry] = yield* this.#all([this.#queue.getJob(taskId(job, failed))]);
      throw this.#failureOf(failed, entry?.failedReason ?? "");
    }
    yield* this.#all([this.#add(missing.filter((_, i) => states[i] === "unknown"))]);
    this.#window = Math.min(WINDOW * Math.max(1, (yield* this.#look()).length), this.#mostTasks);
    this.#reviewed = performance.now();
  }

  #failureOf(index: number, reason: string): Error {
    if (reason.startsWith("Cannot read the job")) return new InputError(`Shard ${index} was refused. ${reason}`);
    return new BackendError(
      reason.includes("stalled")
        ? `Shard ${index} was lost by every worker that took it. It may crash them.`
        : `Shard ${index} could not be finished: ${this.#submitter.explain(reason)}`,
    );
  }
}
