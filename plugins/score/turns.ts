import * as Effect from "effect/Effect";
import * as Semaphore from "effect/Semaphore";

/** A semaphore for promises: tasks run one after another, in a runtime that overlapping runs must not enter together. */
export function takeTurns(): <Result>(task: () => Promise<Result>) => Promise<Result> {
  const lock = Semaphore.makeUnsafe(1);
  return (task) => Effect.runPromise(lock.withPermit(Effect.promise(task)));
}
