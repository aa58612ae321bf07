import * as Effect from "effect/Effect";
import type { BackendError } from "../core/errors.ts";
import type { Monitor } from "./monitor.ts";
import type { Recorder } from "./recorder.ts";

/** A stretch of work should take the device about this long: enough to hide a fence, too short for a person to mind. */
const STRETCH_MILLISECONDS = 60;
const MAX_CALLS_PER_STRETCH = 64;
const MAX_GROWTH = 4;

/**
 * Makes a run's `settle`, which bounds the queue. Model calls are submitted in stretches, and the host waits for the
 * stretch before the one that it has just submitted: the device never idles, and progress and cancellation are at most
 * two stretches ahead of it. A user's shader can cost anything, so a stretch's length is measured and not estimated.
 */
export function pacer(
  device: GPUDevice,
  monitor: Monitor,
  recorder: Recorder,
): () => Effect.Effect<void, BackendError> | undefined {
  let [calls, allowed, since] = [0, 1, performance.now()];
  let running: { readonly done: Promise<unknown>; readonly calls: number } | undefined;

  async function turnOver(): Promise<void> {
    recorder.submit();
    const earlier = running;
    running = { done: device.queue.onSubmittedWorkDone(), calls };
    // The last fence of a run is never awaited, and a lost device may reject it.
    running.done.catch(() => {});
    calls = 0;
    if (!earlier) return;
    await earlier.done;
    const now = performance.now();
    const fitting = Math.floor(earlier.calls * STRETCH_MILLISECONDS / (now - since));
    allowed = Math.max(1, Math.min(fitting, MAX_GROWTH * allowed, MAX_CALLS_PER_STRETCH));
    since = now;
  }

  return () => {
    if (monitor.failure) return Effect.fail(monitor.failure);
    return ++calls < allowed ? undefined : monitor.wait("finish its queued work", turnOver);
  };
}
