/**
 * Studies: functions that run a sampler many times, to measure it or to improve it.
 *
 * @module
 */
export { compare, type CompareOptions, type Comparison } from "./compare.ts";
export { type Inversion, invert, type InvertOptions } from "./invert.ts";
