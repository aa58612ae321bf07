/**
 * The WebGPU back end, and scores that stay on its device.
 *
 * @module
 */
export { webgpuBackend, webgpuLayer } from "./gpu/backend.ts";
export type { WebgpuOptions } from "./gpu/device.ts";
export { type BufferInput, bufferScore, type BufferScoreOptions } from "./plugins/score/webgpu/buffer.ts";
export type { GpuScoreOptions } from "./plugins/score/webgpu/options.ts";
export { wgslScore, type WgslScoreOptions } from "./plugins/score/webgpu/wgsl.ts";
export { onnxWebgpu, onnxWebgpuBackend, type OnnxWebgpuOptions } from "./plugins/score/webgpu/onnx.ts";
