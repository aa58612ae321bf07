import * as z from "zod/mini";
import { definePlugin, type Evaluate, functionOption, type PluginFactory } from "../../../plugin.ts";
import { regionOf } from "../../../gpu/device_run.ts";
import { conditionBatch, onDevice, requireDeviceRun } from "./on_device.ts";
import { declared, gpuScoreFields, type GpuScoreOptions } from "./options.ts";

/**
 * One call to a model on the device. The buffers hold f32 from their start and may be longer than their contents. They
 * have the usages STORAGE, COPY_SRC and COPY_DST, and are lent for this call only.
 */
export interface BufferInput {
  /** The run's device. */
  readonly device: GPUDevice;
  /** `rows` samples, flat and row-major, as the network expects them. */
  readonly x: GPUBuffer;
  /** One time per row, as the network expects it. */
  readonly time: GPUBuffer;
  /** Room for the answer, laid out as `x` is. */
  readonly out: GPUBuffer;
  /** The number of rows. */
  readonly rows: number;
  /** Each extra input's values for every row, flat. */
  readonly conditioning: Readonly<Record<string, GPUBuffer>>;
  /** Aborted when the run is stopped. */
  readonly signal: AbortSignal;
}

/** The options of {@link bufferScore}. */
export interface BufferScoreOptions extends GpuScoreOptions {
  /** Submits commands that fill `out`, or returns its own buffer, with COPY_SRC. It need not wait for the device. */
  readonly evaluate: (input: BufferInput) => GPUBuffer | void | PromiseLike<GPUBuffer | void>;
}

/** A score that takes and returns GPU buffers, for a model with its own WebGPU code. It needs the `webgpu` back end. */
export const bufferScore: PluginFactory<"score", BufferScoreOptions> = definePlugin({
  role: "score",
  type: "buffer",
  summary: "A function from GPU buffers to a GPU buffer",
  options: z.strictObject({
    ...gpuScoreFields,
    evaluate: functionOption<BufferScoreOptions["evaluate"]>(),
  }),
  create: (options) => ({
    load: () => ({
      ...declared(options),
      bind(ops): Evaluate {
        const run = requireDeviceRun(ops, "buffer");
        const one = ops.constant([1], 1);
        return ({ x, time, conditions }) => {
          const { rows } = x;
          const times = ops.allocate(rows, 1);
          ops.kernels.sum(times, [[time, one]]);
          const conditioning = Object.fromEntries(
            Object.entries(conditions).map(([name, values]) => [name, regionOf(conditionBatch(ops, values)).buffer]),
          );
          const shared = { device: run.device, time: regionOf(times).buffer, rows, conditioning };
          return onDevice(ops, run, x, (buffers, signal) => options.evaluate({ ...shared, ...buffers, signal }));
        };
      },
    }),
  }),
});
