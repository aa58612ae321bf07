/** Between Effects and the web's own idioms: abort signals, promises and async iterators. */
import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import { type HalfstepError, toTagged } from "../errors.ts";
import { isSignal } from "../options.ts";
import type { Emit, RunEvent } from "./events.ts";

/** A call that may throw or wait, as an Effect. Its signal is aborted if the Effect is interrupted. */
export function attempt<A>(act: (signal: AbortSignal) => A | Promise<A>): Effect.Effect<A, HalfstepError> {
  // An AbortController is slow to make, and Effect makes one only for a function that takes its signal.
  const run = async (signal?: AbortSignal): Promise<A> => await act(signal!);
  return Effect.tryPromise({ try: act.length > 0 ? run : () => run(), catch: toTagged });
}

/** Interrupts an Effect when a signal is aborted. */
export function until<A, E>(effect: Effect.Effect<A, E>, signal: AbortSignal | undefined): Effect.Effect<A, E> {
  if (!isSignal(signal)) return effect;
  const aborted = Effect.callback<never>((resume) => {
    const stop = (): void => resume(Effect.interrupt);
    signal.addEventListener("abort", stop, { once: true });
    return Effect.sync(() => signal.removeEventListener("abort", stop));
  });
  return Effect.suspend(() => signal.aborted ? Effect.interrupt : Effect.raceFirst(aborted, effect));
}

function unwrap<A>(exit: Exit.Exit<A, HalfstepError>, signal: AbortSignal | undefined): A {
  if (Exit.isSuccess(exit)) return exit.value;
  throw signal?.aborted ? signal.reason : Cause.squash(exit.cause);
}

/** Runs an Effect. It rejects with the error itself, or with the signal's reason if that stopped it. */
export async function toPromise<A>(effect: Effect.Effect<A, HalfstepError>, signal?: AbortSignal): Promise<A> {
  return unwrap(await Effect.runPromiseExit(effect), signal);
}

/** A run's events. The run advances only while the next one is awaited, and `return` stops it and waits until it has. */
export function toIterator(
  run: (emit: Emit) => Effect.Effect<unknown, HalfstepError>,
  signal?: AbortSignal,
): AsyncIterator<RunEvent> {
  const left = new AbortController();
  async function* events(): AsyncGenerator<RunEvent> {
    let offered: { readonly event: RunEvent; resume(): void } | undefined;
    let wake: (() => void) | undefined;
    let exit: Exit.Exit<unknown, HalfstepError> | undefined;
    const emit: Emit = (event) =>
      Effect.callback<void>((resume) => {
        offered = { event, resume: () => resume(Effect.void) };
        wake?.();
      });
    const ended = Effect.runPromiseExit(run(emit), { signal: left.signal }).then((outcome) => {
      exit = outcome;
      wake?.();
    });
    try {
      while (!exit) {
        const taken = offered;
        offered = undefined;
        if (!taken) await new Promise<void>((resolve) => wake = resolve);
        else {
          yield taken.event;
          taken.resume();
        }
      }
      if (!left.signal.aborted) unwrap(exit, signal);
    } finally {
      await ended;
    }
  }
  const generator = events();
  return {
    next: () => generator.next(),
    // A generator queues `return` behind a pending `next`, so the run is stopped first, from outside it.
    return(): Promise<IteratorResult<RunEvent>> {
      left.abort();
      return generator.return(undefined);
    },
  };
}
