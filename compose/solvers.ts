/** The part of the catalog that loads no model. A server offers it to requests, and so need not bundle the rest. */

export { exponential } from "../plugins/scheduler/exponential.ts";
export { karras, type KarrasOptions } from "../plugins/scheduler/karras.ts";
export type { SpreadOptions } from "../plugins/scheduler/shared.ts";
export { sigmas, type SigmasOptions } from "../plugins/scheduler/sigmas.ts";
export { timesteps, type TimestepsOptions } from "../plugins/scheduler/timesteps.ts";
export { windows, type WindowsOptions } from "../plugins/scheduler/windows.ts";

export { adams, type AdamsOptions } from "../plugins/predictor/adams.ts";
export { ddim, type DdimOptions } from "../plugins/predictor/ddim.ts";
export { ddpm, type DdpmOptions } from "../plugins/predictor/ddpm.ts";
export { denoiserMidpoint } from "../plugins/predictor/denoiser_midpoint.ts";
export { dpmSolver, type DpmSolverOptions } from "../plugins/predictor/dpm_solver.ts";
export { erSde } from "../plugins/predictor/er_sde.ts";
export { exponentialIntegrator } from "../plugins/predictor/exponential_integrator.ts";
export { gradientEstimation } from "../plugins/predictor/gradient_estimation.ts";
export { heun, type HeunOptions } from "../plugins/predictor/heun.ts";
export { lcm, type LcmOptions } from "../plugins/predictor/lcm.ts";
export { picard, type PicardOptions } from "../plugins/predictor/picard.ts";
export { plms, type PlmsOptions } from "../plugins/predictor/plms.ts";
export { randomizedMidpoint } from "../plugins/predictor/randomized_midpoint.ts";
export { resMultistep } from "../plugins/predictor/res_multistep.ts";
export { slidingPicard, type SlidingPicardOptions } from "../plugins/predictor/sliding_picard.ts";
export { stochasticMidpoint } from "../plugins/predictor/stochastic_midpoint.ts";
export { tuned, type TunedOptions } from "../plugins/predictor/tuned.ts";
export { unipc, type UnipcOptions } from "../plugins/predictor/unipc.ts";

export { parallelUlmc, type ParallelUlmcOptions } from "../plugins/corrector/parallel_ulmc.ts";
export { ulmc } from "../plugins/corrector/ulmc.ts";
export type { UlmcOptions } from "../plugins/corrector/underdamped.ts";
