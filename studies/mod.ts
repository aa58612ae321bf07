/**
 * Studies: functions that run a sampler many times, to measure it or to improve it.
 *
 * @module
 */
export { compare, type CompareOptions, type Comparison } from "./compare.ts";
export { type Inversion, invert, type InvertOptions } from "./invert.ts";
export type { StudyOptions } from "./study.ts";
export { tune, type TuneOptions, type Tuning } from "./tune.ts";
export type { TuningPlan } from "./tune/cost.ts";
