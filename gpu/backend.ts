import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { Backend, type Kernels } from "../core/backend.ts";
import type { BackendError } from "../core/errors.ts";
import { fillUniform } from "../core/noise.ts";
import { scopedDevice, type WebgpuOptions } from "./device.ts";
import { denseKernel } from "./kernels/dense.ts";
import { elementwiseKernels } from "./kernels/elementwise.ts";
import { mixtureKernel } from "./kernels/mixture.ts";
import { readbackKernels } from "./kernels/readback.ts";
import { reductionKernels } from "./kernels/reductions.ts";
import { pacer } from "./pacer.ts";
import { attempt, type DeviceBatch, type DeviceRun, openDeviceRun, regionOf, viewOf } from "./device_run.ts";

/** 8 MiB: enough invocations to fill a large GPU, while a few dozen scratch batches still fit a small one. */
const PREFERRED_VALUES = 2 ** 21;

interface DeviceKernels extends Kernels {
  readonly run: DeviceRun;
}

/** The device behind a run's kernels, if they are this back end's. */
export function deviceRunOf(kernels: Kernels): DeviceRun | undefined {
  return (kernels as Partial<DeviceKernels>).run;
}

function deviceKernels(run: DeviceRun): DeviceKernels {
  const { device, monitor, pool, recorder } = run;
  return {
    run,
    precision: "f32",
    batchValues: { preferred: Math.min(PREFERRED_VALUES, pool.maxValues), max: pool.maxValues },
    allocate(rows, width): DeviceBatch {
      pool.requireFit(rows * width, `a batch of ${rows} by ${width}`);
      return { rows, width, buffer: pool.take("storage", rows * width), offset: 0 };
    },
    release: (batch) => pool.give(regionOf(batch).buffer),
    view: viewOf,
    write: (out, values) => recorder.write(regionOf(out), values),
    uniform: fillUniform,
    ...elementwiseKernels(run),
    ...reductionKernels(run),
    dense: denseKernel(run),
    mixture: mixtureKernel(run),
    ...readbackKernels(run),
    settle: pacer(device, monitor, recorder),
  };
}

/**
 * The WebGPU back end, in f32. It borrows `device` if one is given. Otherwise each run acquires a device, compiles its
 * pipelines and destroys it, so for many runs pass a device or use {@link webgpuLayer}. A run with no adapter fails
 * with a `BackendError`; it never falls back.
 */
export function webgpuBackend(options: WebgpuOptions = {}): Backend {
  return {
    name: "webgpu",
    arithmetic: "webgpu/f32",
    open: scopedDevice(options).pipe(
      Effect.flatMap(openDeviceRun),
      Effect.flatMap((run) => attempt(() => deviceKernels(run))),
    ),
  };
}

/** The `Backend` service on one device for the layer's whole life: the caller's, or one acquired and then destroyed. */
export function webgpuLayer(options: WebgpuOptions = {}): Layer.Layer<Backend, BackendError> {
  return Layer.effect(Backend, Effect.map(scopedDevice(options), (device) => webgpuBackend({ device })));
}
