/**
 * The WebGPU back end, and scores that stay on its device.
 *
 * @module
 */
export { webgpuBackend, webgpuLayer } from "./backend.ts";
export type { WebgpuOptions } from "./device.ts";
