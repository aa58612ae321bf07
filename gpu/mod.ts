/**
 * The WebGPU back end, and scores that stay on its device.
 *
 * @module
 */
export { webgpuBackend, webgpuLayer } from "./backend.ts";
export type { WebgpuOptions } from "./device.ts";
export { type BufferInput, bufferScore, type BufferScoreOptions } from "./scores/buffer.ts";
export type { GpuScoreOptions } from "./scores/options.ts";
export { wgslScore, type WgslScoreOptions } from "./scores/wgsl.ts";
export { onnxWebgpu, onnxWebgpuBackend, type OnnxWebgpuOptions } from "./scores/onnx.ts";
