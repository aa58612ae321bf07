/**
 * A worker's side of Redis: it takes tasks, stores results, and renews locks and offers. It runs on a thread of its own,
 * since a model call may block the worker's main thread for longer than any lock lasts.
 */
import * as Effect from "effect/Effect";
import * as Queue from "effect/Queue";
import type { Scope } from "effect/Scope";
import { BackendError, type HalfstepError } from "../../core/errors.ts";
import { type Failure, packError } from "../failure.ts";
import { ask, connect, type Connection, tidy } from "./connection.ts";
import { type Offer, parseTask, type Task } from "./format.ts";
import { isWanted, publishOffers, queueOf, refusedCommands, storeResult } from "./keys.ts";
import type { BullWorker } from "./libraries.ts";

/** What the consumer starts from. */
export interface ConsumerSettings {
  readonly url: string;
  readonly lockSeconds: number;
}

/** What the main thread sends. `offer` is an index into the offers, each of which has one task at a time. */
export type ToConsumer =
  | { readonly type: "offers"; readonly offers: readonly Offer[] }
  | { readonly type: "result"; readonly offer: number; readonly record: Uint8Array }
  | { readonly type: "close" };

/** What the consumer sends. It is `ready` once when it has connected, and again when the offers stand. */
export type FromConsumer =
  | { readonly type: "ready" }
  | { readonly type: "task"; readonly offer: number; readonly task: Task }
  | { readonly type: "log"; readonly line: string }
  | { readonly type: "ended"; readonly failure?: Failure };

/** One end of the channel between the two. */
export interface Channel<Sent, Heard> {
  postMessage(message: Sent): void;
  on(event: "message", listener: (message: Heard) => void): unknown;
}

/** A shard that outlives more workers than this is taken to be what kills them. */
const MAX_LOST_WORKERS = 3;
const QUIET_MS = 10_000;
const START_SECONDS = 30;

function* offerUntilClosed(
  connection: Connection,
  offers: readonly Offer[],
  { lockSeconds, run, log }: {
    lockSeconds: number;
    run: (offer: number, task: Task) => Promise<Uint8Array>;
    log: (line: string) => void;
  },
): Effect.gen.Return<void, HalfstepError, Scope> {
  const { redis, bull, address, explain } = connection;
  const refused = yield* ask(connection, START_SECONDS, refusedCommands(redis));
  if (refused.length > 0) {
    throw new BackendError(`Redis at ${address} does not let this user run ${refused.join(", ")}, which jobs need.`);
  }
  let [complained, closing] = [-Infinity, false];
  function complain(error: unknown): void {
    if (performance.now() - complained < QUIET_MS) return;
    complained = performance.now();
    log(`Redis at ${address}: ${explain(error)}`);
  }

  const workers = offers.map((offer, at): BullWorker =>
    new bull.Worker(queueOf(offer), async ({ data }) => {
      const task = parseTask(data);
      if (await isWanted(redis, task)) await storeResult(redis, task, await run(at, task));
    }, {
      ...connection.bullOptions,
      lockDuration: Math.ceil(1000 * lockSeconds),
      lockRenewTime: Math.ceil(1000 * lockSeconds / 3),
      stalledInterval: Math.ceil(500 * lockSeconds),
      maxStalledCount: MAX_LOST_WORKERS,
      runRetryDelay: 500,
      removeOnComplete: { count: 0 },
      removeOnFail: { count: 100 },
    }).on("error", complain).on("failed", (_, error) => log(`Gave up a task: ${explain(error)}`))
  );
  const renew = (): void => {
    if (redis.status === "ready") publishOffers(redis, offers, closing ? 0 : lockSeconds).catch(complain);
  };
  const heartbeat = setInterval(renew, 1000 * lockSeconds / 3);
  yield* Effect.addFinalizer(() => {
    clearInterval(heartbeat);
    closing = true;
    renew();
    // BullMQ waits for Redis without end. A shard that is given up here goes to another worker.
    const reachable = redis.status === "ready";
    return tidy(reachable ? lockSeconds : 1, workers.map((worker) => worker.close(!reachable)));
  });
  yield* ask(connection, START_SECONDS, Promise.all(workers.map((worker) => worker.waitUntilReady())));
  yield* ask(connection, START_SECONDS, publishOffers(redis, offers, lockSeconds));
  redis.on("ready", renew).on("error", complain);
}

/** Serves the main thread, until that says `close` or Redis proves to be of no use at the start. */
export async function consume(channel: Channel<FromConsumer, ToConsumer>, settings: ConsumerSettings): Promise<void> {
  const orders = Effect.runSync(Queue.unbounded<ToConsumer>());
  const awaited = new Map<number, (record: Uint8Array) => void>();
  channel.on("message", (order) => {
    if (order.type === "result") awaited.get(order.offer)?.(order.record);
    else Queue.offerUnsafe(orders, order);
  });
  const run = (offer: number, task: Task): Promise<Uint8Array> =>
    new Promise((resolve) => {
      awaited.set(offer, resolve);
      channel.postMessage({ type: "task", offer, task });
    });
  const log = (line: string): void => channel.postMessage({ type: "log", line });

  const life = Effect.gen(function* () {
    const connection = yield* connect(settings.url);
    while (true) {
      channel.postMessage({ type: "ready" });
      const order = yield* Queue.take(orders);
      if (order.type !== "offers") return;
      yield* offerUntilClosed(connection, order.offers, { ...settings, run, log });
    }
  });
  const failure = await Effect.runPromise(Effect.scoped(life)).then(() => undefined, packError);
  channel.postMessage({ type: "ended", failure });
}
