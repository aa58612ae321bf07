export { parallelUlmc, type ParallelUlmcOptions } from "../corrector/parallel_ulmc.ts";
export { picard, type PicardOptions } from "../predictor/picard.ts";
export { slidingPicard, type SlidingPicardOptions } from "../predictor/sliding_picard.ts";
export { parallel } from "../preset/parallel.ts";
