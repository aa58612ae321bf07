/** Lets one process at a time download a file. JavaScript has no `flock`, so the lock is a file that names its owner. */
import { readFile, rm, stat, utimes, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import process from "node:process";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { until } from "../../core/run/bridges.ts";
import { isRunning } from "../is_running.ts";

const POLL_MS = 100;
const TOUCH_MS = 2000;
/** An owner on another machine, or one that was killed and whose number is in use again, shows only by its silence. */
const STALE_MS = 20_000;

async function isAbandoned(lock: string): Promise<boolean> {
  const [owner, { mtimeMs }] = await Promise.all([readFile(lock, "utf8"), stat(lock)]);
  const [pid, host] = owner.split(" ");
  return (host === hostname() && !isRunning(Number(pid))) || Date.now() - mtimeMs > STALE_MS;
}

async function take(lock: string): Promise<boolean> {
  try {
    await writeFile(lock, `${process.pid} ${hostname()}`, { flag: "wx" });
    return true;
  } catch (error) {
    if ((error as { code?: string }).code !== "EEXIST") throw error;
    if (await isAbandoned(lock).catch(() => false)) await rm(lock, { force: true });
    return false;
  }
}

/** Runs `work` while it holds the file `lock`. Two may break a dead owner's lock at once, so `work` must bear that. */
export async function withLock<A>(lock: string, signal: AbortSignal | undefined, work: () => Promise<A>): Promise<A> {
  const attempt = <B>(act: () => Promise<B>) =>
    Effect.uninterruptible(Effect.tryPromise({ try: act, catch: (error) => error }));
  const touch = Effect.ignore(attempt(() => utimes(lock, new Date(), new Date())));
  const held = Effect.raceFirst(attempt(work), Effect.forever(Effect.delay(touch, TOUCH_MS)));
  const wait = Effect.repeat(attempt(() => take(lock)), {
    schedule: Schedule.spaced(POLL_MS),
    until: (taken) => taken,
  });
  return await Effect.runPromise(Effect.acquireUseRelease(
    Effect.interruptible(until(wait, signal)),
    () => held,
    () => Effect.promise(() => rm(lock, { force: true })),
  )).catch((error: unknown) => Promise.reject(signal?.aborted ? signal.reason : error));
}
