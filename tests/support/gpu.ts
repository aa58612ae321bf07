import { testNeeding } from "./optional.ts";

// Mesa's software driver complains on standard error without it.
if (!Deno.env.get("XDG_RUNTIME_DIR")) Deno.env.set("XDG_RUNTIME_DIR", Deno.env.get("TMPDIR") ?? "/tmp");

// Left to choose, Deno loads OpenGL too, whose teardown races the test runner's exit and aborts one run in thirty.
if (Deno.build.os === "linux" && !Deno.env.get("DENO_WEBGPU_BACKEND")) Deno.env.set("DENO_WEBGPU_BACKEND", "vulkan");

/** What tests on WebGPU need. */
export const ADAPTER = { what: "a WebGPU adapter", present: Boolean(await navigator.gpu?.requestAdapter()) };

/** A new device with the default limits, unless others are given. */
export async function newDevice(requiredLimits: Record<string, number> = {}): Promise<GPUDevice> {
  return (await navigator.gpu.requestAdapter())!.requestDevice({ requiredLimits });
}

/** A test with a device of its own. */
export function testWithGpu(name: string, body: (device: GPUDevice, t: Deno.TestContext) => Promise<void>): void {
  testNeeding(ADAPTER, name, async (t) => {
    const device = await newDevice();
    try {
      await body(device, t);
    } finally {
      device.destroy();
    }
  });
}

/** Counts of what a device was asked to do. */
export interface DeviceCalls {
  buffers: number;
  /** Buffers created and not yet destroyed. */
  live: number;
  pipelines: number;
  submits: number;
  dispatches: number;
  /** The workgroups of the largest dispatch. */
  mostGroups: number;
  readbacks: number;
}

/** Calls `after` with the result and arguments of each call of a method. */
function spy<T, K extends keyof T>(
  target: T,
  method: K,
  after: T[K] extends (...args: infer A) => infer R ? (result: R, ...args: A) => unknown : never,
): void {
  const original = target[method] as (...args: unknown[]) => unknown;
  Object.defineProperty(target, method, {
    configurable: true,
    value(...args: unknown[]): unknown {
      const result = original.apply(target, args);
      (after as (...args: unknown[]) => unknown)(result, ...args);
      return result;
    },
  });
}

/** Starts counting a device's calls. The result is kept up to date. */
export function countCalls(device: GPUDevice): DeviceCalls {
  const calls = { buffers: 0, live: 0, pipelines: 0, submits: 0, dispatches: 0, mostGroups: 0, readbacks: 0 };
  const live = new Set<GPUBuffer>();
  spy(device, "createBuffer", (buffer) => {
    calls.buffers++;
    calls.live = live.add(buffer).size;
    spy(buffer, "mapAsync", () => calls.readbacks++);
    spy(buffer, "destroy", () => {
      live.delete(buffer);
      calls.live = live.size;
    });
  });
  spy(device, "createComputePipeline", () => calls.pipelines++);
  spy(device, "createComputePipelineAsync", () => calls.pipelines++);
  spy(device.queue, "submit", () => calls.submits++);
  spy(
    device,
    "createCommandEncoder",
    (encoder) =>
      spy(encoder, "beginComputePass", (pass) =>
        spy(pass, "dispatchWorkgroups", (_, across, down = 1) => {
          calls.dispatches++;
          calls.mostGroups = Math.max(calls.mostGroups, across * down);
        })),
  );
  return calls;
}
