/** Every built-in plugin's factory, and the type of its options. Nothing else: each value here is registered. */

export { diffusers, type DiffusersOptions } from "./preset/diffusers.ts";
export { logConcave, type LogConcaveOptions } from "./preset/log_concave.ts";
export { parallel } from "./preset/parallel.ts";
export { sequential } from "./preset/sequential.ts";
export type { TheoremOptions } from "./preset/theorem.ts";

export { discrete, type DiscreteOptions } from "./process/discrete.ts";
export { edm, type EdmOptions } from "./process/edm.ts";
export { flow, type FlowOptions } from "./process/flow.ts";
export { ou } from "./process/ou.ts";
export { ve, type VeOptions } from "./process/ve.ts";
export { vp, type VpOptions } from "./process/vp.ts";

export { clipped, type ClippedOptions } from "./score/clipped.ts";
export { gaussianMixture, type GaussianMixtureOptions } from "./score/gaussian_mixture.ts";
export { guidance, type GuidanceOptions } from "./score/guidance.ts";
export { mlp, type MlpOptions } from "./score/mlp.ts";
export { functionScore, type FunctionScoreOptions } from "./score/module.ts";
export { onnx, type OnnxOptions } from "./score/onnx.ts";
export { remote, type RemoteOptions } from "./score/remote.ts";

export { exponential } from "./scheduler/exponential.ts";
export { karras, type KarrasOptions } from "./scheduler/karras.ts";
export type { SpreadOptions } from "./scheduler/shared.ts";
export { sigmas, type SigmasOptions } from "./scheduler/sigmas.ts";
export { timesteps, type TimestepsOptions } from "./scheduler/timesteps.ts";
export { windows, type WindowsOptions } from "./scheduler/windows.ts";

export { ddim, type DdimOptions } from "./predictor/ddim.ts";
export { ddpm, type DdpmOptions } from "./predictor/ddpm.ts";
export { denoiserMidpoint } from "./predictor/denoiser_midpoint.ts";
export { dpmSolver, type DpmSolverOptions } from "./predictor/dpm_solver.ts";
export { exponentialIntegrator } from "./predictor/exponential_integrator.ts";
export { heun } from "./predictor/heun.ts";
export { lcm, type LcmOptions } from "./predictor/lcm.ts";
export { picard, type PicardOptions } from "./predictor/picard.ts";
export { plms, type PlmsOptions } from "./predictor/plms.ts";
export { randomizedMidpoint } from "./predictor/randomized_midpoint.ts";
export { slidingPicard, type SlidingPicardOptions } from "./predictor/sliding_picard.ts";
export { unipc, type UnipcOptions } from "./predictor/unipc.ts";

export { parallelUlmc, type ParallelUlmcOptions } from "./corrector/parallel_ulmc.ts";
export { ulmc } from "./corrector/ulmc.ts";
export type { UlmcOptions } from "./corrector/underdamped.ts";

export { gaussian, type GaussianOptions } from "./target/gaussian.ts";
export { linearRegression, type LinearRegressionOptions } from "./target/linear_regression.ts";
export { logisticRegression } from "./target/logistic_regression.ts";
export { functionTarget, type FunctionTargetOptions, type TargetFunction } from "./target/module.ts";
export type { RegressionOptions } from "./target/regression/options.ts";

export type { IntegratorOptions } from "./integrator/pace.ts";
export { shenLee } from "./integrator/shen_lee.ts";
export { ulmcIntegrator } from "./integrator/ulmc.ts";
