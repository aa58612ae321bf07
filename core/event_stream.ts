import * as Effect from "effect/Effect";
import * as Option from "effect/Option";
import * as Stream from "effect/Stream";
import { Backend } from "./backend.ts";
import { type HalfstepError, toTagged } from "./errors.ts";
import type { RunEvent } from "./run/events.ts";
import type { RunOptions } from "./run/request.ts";
import type { Sampler } from "./sampler.ts";

/**
 * `sampler.stream` as an Effect Stream, on the `Backend` service if one is provided. It is no method, so that a program
 * without it need not load Effect's streams.
 */
export function eventStream(
  sampler: Pick<Sampler, "stream">,
  options: RunOptions = {},
): Stream.Stream<RunEvent, HalfstepError> {
  return Stream.unwrap(Effect.map(Effect.serviceOption(Backend), (provided) => {
    const backend = options.backend ?? Option.getOrUndefined(provided);
    return Stream.catchIf(
      Stream.fromAsyncIterable(sampler.stream({ ...options, backend }), toTagged),
      () => options.signal?.aborted === true,
      () => Stream.fromEffect(Effect.interrupt),
    );
  }));
}
