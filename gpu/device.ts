// For the GPU types, wherever the compiler has none of its own.
import type {} from "@webgpu/types";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { BackendError, messageOf } from "../core/errors.ts";

/** Which device to compute on. */
export interface WebgpuOptions {
  /** A device to borrow. It is never destroyed, and keeps compiled pipelines from one run to the next. */
  readonly device?: GPUDevice;
  /** Which adapter to ask for when no device is given. The default is `high-performance`. */
  readonly powerPreference?: GPUPowerPreference;
}

const HOW_TO_GET_ONE = "Use Deno or a browser with WebGPU (on https or localhost) and a Vulkan, Metal or Direct3D 12 " +
  "driver; on Linux without a GPU, the package mesa-vulkan-drivers gives a software adapter. On Node, pass a device " +
  'from the "webgpu" package to webgpuBackend({ device }). Or choose the "wasm" back end, which runs anywhere.';

/** Whether the device is a CPU that imitates a GPU. */
export function isSoftware(device: GPUDevice): boolean {
  return device.adapterInfo?.isFallbackAdapter === true;
}

async function requestDevice(powerPreference: GPUPowerPreference): Promise<GPUDevice> {
  const gpu = globalThis.navigator?.gpu;
  // A GPU with only OpenGL ES or Direct3D 11 is offered to those who ask for the compatibility mode.
  const adapter = await gpu?.requestAdapter({ powerPreference }) ??
    await gpu?.requestAdapter({ powerPreference, featureLevel: "compatibility" } as GPURequestAdapterOptions);
  if (!adapter) {
    const reason = gpu ? "no adapter was found" : "this runtime has no navigator.gpu";
    throw new BackendError(`Cannot use the "webgpu" back end: ${reason}. ${HOW_TO_GET_ONE}`);
  }
  // A device gets the default limits unless it asks, however large its adapter is.
  const { maxBufferSize, maxStorageBufferBindingSize } = adapter.limits;
  return adapter.requestDevice({ label: "halfstep", requiredLimits: { maxBufferSize, maxStorageBufferBindingSize } });
}

/** The caller's device, or a new one that is destroyed when the scope closes. */
export function scopedDevice(options: WebgpuOptions): Effect.Effect<GPUDevice, BackendError, Scope.Scope> {
  const { device, powerPreference = "high-performance" } = options;
  if (device !== undefined) {
    return typeof device?.createBuffer === "function" ? Effect.succeed(device) : Effect.fail(
      new BackendError(
        `Cannot use the "webgpu" back end: "device" must be a GPUDevice, received ${String(device)}. ` +
          "Pass the awaited result of adapter.requestDevice(), or leave it out.",
      ),
    );
  }
  const request = Effect.tryPromise({
    try: () => requestDevice(powerPreference),
    catch: (cause) =>
      cause instanceof BackendError
        ? cause
        : new BackendError(`Cannot get a WebGPU device: ${messageOf(cause)}. ${HOW_TO_GET_ONE}`, { cause }),
  });
  return Effect.acquireRelease(request, (acquired) => Effect.sync(() => acquired.destroy()));
}
