import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import type { Batch } from "../core/backend.ts";
import { BackendError, messageOf } from "../core/errors.ts";
import { Monitor } from "./monitor.ts";
import { BufferPool } from "./pool.ts";
import { Recorder, type Region } from "./recorder.ts";
import { WORKGROUP } from "./shader.ts";

/** What one run holds on a device. */
export interface DeviceRun {
  readonly device: GPUDevice;
  readonly monitor: Monitor;
  readonly pool: BufferPool;
  readonly recorder: Recorder;
  /** The two words that `checkShader` keeps. */
  readonly verdict: Region;
}

/** A batch or view on a device. */
export interface DeviceBatch extends Batch, Region {}

/** Where a batch of this back end lives. */
export function regionOf(batch: Batch): DeviceBatch {
  return batch as DeviceBatch;
}

/** The number of values in a batch. */
export function lengthOf(batch: Batch): number {
  return batch.rows * batch.width;
}

/** Consecutive rows of a batch. */
export function viewOf(batch: Batch, firstRow: number, rows: number): DeviceBatch {
  const { buffer, offset, width } = regionOf(batch);
  return { buffer, offset: offset + firstRow * width, rows, width };
}

/** The workgroups that hold this many invocations. */
export function groupsFor(invocations: number): number {
  return Math.ceil(invocations / WORKGROUP);
}

/** Uploads constants, which stay until the run ends. */
export function upload({ pool, recorder }: DeviceRun, values: ArrayLike<number>, what: string): Region {
  pool.requireFit(values.length, what);
  const region = { buffer: pool.take("storage", values.length), offset: 0 };
  recorder.write(region, values);
  return region;
}

/** Anything that device code threw, as a tagged error. */
export function toBackendError(cause: unknown): BackendError {
  return cause instanceof BackendError ? cause : new BackendError(`WebGPU failed: ${messageOf(cause)}`, { cause });
}

/** Runs synchronous device code as an Effect. */
export function attempt<T>(calls: () => T): Effect.Effect<T, BackendError> {
  return Effect.try({ try: calls, catch: toBackendError });
}

/** Starts a run on a device. Closing the scope drops what was not submitted and destroys the run's buffers. */
export function openDeviceRun(device: GPUDevice): Effect.Effect<DeviceRun, BackendError, Scope.Scope> {
  return Effect.gen(function* () {
    const monitor = new Monitor(device);
    const pool = new BufferPool(device, monitor);
    yield* Effect.addFinalizer(() => Effect.sync(() => pool.destroy()));
    return yield* attempt(() => {
      const [recorder, verdict] = [new Recorder(device, monitor, pool), { buffer: pool.take("storage", 2), offset: 0 }];
      recorder.write(verdict, [0, 0]);
      return { device, monitor, pool, recorder, verdict };
    });
  });
}
