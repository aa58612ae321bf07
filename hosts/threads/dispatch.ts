/** Deals a run's shards to threads, and yields what comes back in order. */
import { sizeOf } from "../../core/limits.ts";
import { tellProgress } from "../../core/run/driver.ts";
import type { Progress, RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Reply } from "./protocol.ts";
import { addTallies, mergedReport, NO_TALLY, sampleBytes, type Sharding } from "../shards.ts";
import type { Thread } from "./thread.ts";

/** Long enough to hide the cost of starting a run, and short enough that no thread is left working alone. */
const SHARD_SECONDS = 0.5;
const SHARD_BYTES = 2 ** 20;
/** Shards per thread that may be running or waiting for the consumer. This bounds the memory. */
const WINDOW = 4;
const PROGRESS_MS = 100;

interface Shard {
  readonly offset: number;
  readonly count: number;
  readonly thread: Thread;
  fraction: number;
  result?: Extract<Reply, { type: "shard" }>;
}

/** A run on threads. */
interface Dispatch {
  readonly sharding: Sharding;
  readonly threads: readonly Thread[];
  readonly arithmetic: string;
  /** The fewest samples in a shard but the last. */
  readonly least: number;
  readonly options: RunOptions;
}

/** The events of the run. Unless it gets to its last shard, it stops the threads. */
export async function* dispatch({ sharding, threads, arithmetic, least, options }: Dispatch): AsyncGenerator<RunEvent> {
  const { plan } = sharding;
  const { samples, batch } = plan;
  const { signal, previews } = options;
  const width = sizeOf(plan.shape);
  const shards: Shard[] = [];
  let [dealt, collected, tally] = [0, 0, NO_TALLY];
  let samplesPerSecond = 0;
  let began: number | undefined;
  let told = -Infinity;
  let preview: { readonly event: RunEvent; readonly thread: Thread } | undefined;
  let failure: unknown;
  let wake: (() => void) | undefined;

  const heldBy = (thread: Thread): Shard[] => shards.filter((shard) => shard.thread === thread && !shard.result);
  const seconds = (): number => (performance.now() - (began ?? performance.now())) / 1000;

  /** Whole batches, so that the model sees the calls that one thread would make. Shards shrink towards the end. */
  function nextCount(): number {
    const left = samples - dealt;
    const wanted = Math.min(
      samplesPerSecond * SHARD_SECONDS,
      SHARD_BYTES / sampleBytes(plan),
      left / threads.length / 4,
    );
    return Math.min(left, Math.max(least, batch * Math.floor(wanted / batch)));
  }

  /** Each thread holds a second shard, so that it need not wait for this thread, until too few are left to share. */
  function deal(): void {
    for (const depth of [0, 1]) {
      for (const thread of threads) {
        const room = shards.length < WINDOW * threads.length && samples - dealt > depth * threads.length * least;
        if (!room || !thread.ready || heldBy(thread).length > depth) continue;
        const count = nextCount();
        const sliced = { ...sharding.slice(dealt, count), previews: dealt === 0 ? previews : undefined };
        shards.push({ offset: dealt, count, thread, fraction: 0 });
        thread.send({ type: "shard", options: sliced, arithmetic });
        dealt += count;
        began ??= performance.now();
      }
    }
  }

  function halt(reason: unknown): void {
    if (failure !== undefined) return;
    failure = reason;
    for (const thread of threads) thread.stop();
    wake?.();
  }

  function hear(thread: Thread, reply?: Reply): void {
    if (thread.failure) return halt(thread.failure);
    const [shard] = heldBy(thread);
    if (reply?.type === "preview") preview = { event: reply.event, thread };
    else if (reply?.type === "progress" && shard) shard.fraction = reply.fraction;
    else if (reply?.type === "shard" && shard) {
      Object.assign(shard, { result: reply, fraction: 1 });
      samplesPerSecond = shard.count / reply.seconds;
    }
    deal();
    wake?.();
  }

  function progress(): Progress {
    told = performance.now();
    const made = shards.reduce((sum, { count, fraction }) => sum + count * fraction, collected);
    const event = { type: "progress", fraction: made / samples, samples: collected, seconds: seconds() } as const;
    tellProgress(options, event);
    return event;
  }

  function stopIfFailed(): void {
    signal?.throwIfAborted();
    if (failure !== undefined) throw failure;
  }

  function* collect(
    { offset, count }: Shard,
    result: NonNullable<Shard["result"]>,
  ): Generator<RunEvent> {
    tally = addTallies(tally, result.tally);
    for (let at = 0; at < count; at += batch) {
      stopIfFailed();
      // A copy, so that each event owns its buffer as it does on one thread.
      const data = result.data.slice(at * width, (at + batch) * width);
      yield { type: "samples", first: sharding.first + offset + at, count: data.length / width, data };
    }
  }

  const abort = (): void => halt(signal?.reason);
  signal?.addEventListener("abort", abort);
  for (const thread of threads) thread.listener = (reply) => hear(thread, reply);
  try {
    for (const thread of threads) hear(thread);
    stopIfFailed();
    yield { type: "start", plan };
    while (collected < samples) {
      stopIfFailed();
      const [head] = shards;
      if (preview) {
        const { event, thread } = preview;
        preview = undefined;
        yield event;
        if (!thread.failure) thread.send({ type: "resume" });
      } else if (head?.result) {
        yield* collect(head, head.result);
        shards.shift();
        collected += head.count;
        if (failure === undefined) deal();
      } else if (began !== undefined && performance.now() - told > PROGRESS_MS) yield progress();
      else await new Promise<void>((resolve) => wake = resolve);
    }
  } finally {
    signal?.removeEventListener("abort", abort);
    for (const thread of threads) thread.listener = undefined;
    if (collected < samples) threads.forEach((thread) => thread.stop());
  }
  const report = mergedReport(sharding, tally, seconds());
  yield progress();
  signal?.throwIfAborted();
  yield { type: "done", report };
}
