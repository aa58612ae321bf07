import type { Monitor } from "./monitor.ts";
import { moduleSource, type Shader } from "./shader.ts";

/** The bytes of one dispatch's parameters: the coarsest alignment that a device may demand of a uniform's offset. */
export const SLOT_BYTES = 256;

/** `GPUShaderStage.COMPUTE`. */
const COMPUTE = 0x4;

/** A compiled shader. */
export interface CompiledShader {
  readonly pipeline: GPUComputePipeline;
  readonly layout: GPUBindGroupLayout;
}

// Keyed weakly twice over: pipelines go with their device, and a user's shader goes with its score.
const cache = new WeakMap<GPUDevice, WeakMap<Shader, CompiledShader>>();

function compile(device: GPUDevice, shader: Shader): CompiledShader {
  const label = `halfstep ${shader.name}`;
  const buffers: GPUBufferBindingLayout[] = [
    { type: "uniform", hasDynamicOffset: true },
    { type: "read-only-storage" },
    { type: "storage" },
    ...Object.keys(shader.inputs).map(() => ({ type: "read-only-storage" as const })),
  ];
  const layout = device.createBindGroupLayout({
    entries: buffers.map((buffer, binding) => ({ binding, visibility: COMPUTE, buffer })),
  });
  const pipeline = device.createComputePipeline({
    label,
    layout: device.createPipelineLayout({ bindGroupLayouts: [layout] }),
    compute: { module: device.createShaderModule({ label, code: moduleSource(shader) }), entryPoint: "main" },
  });
  return { pipeline, layout };
}

/** A shader's pipeline, compiled on the device's first use of it. */
export function pipelineFor(device: GPUDevice, monitor: Monitor, shader: Shader): CompiledShader {
  if (!cache.has(device)) cache.set(device, new WeakMap());
  const compiled = cache.get(device)!;
  if (!compiled.has(shader)) {
    compiled.set(shader, monitor.guard(`compile the shader "${shader.name}"`, () => compile(device, shader)));
  }
  return compiled.get(shader)!;
}
