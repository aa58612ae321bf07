export { ddim, type DdimOptions } from "../predictor/ddim.ts";
export { ddpm, type DdpmOptions } from "../predictor/ddpm.ts";
export { dpmSolver, type DpmSolverOptions } from "../predictor/dpm_solver.ts";
export { heun } from "../predictor/heun.ts";
export { lcm, type LcmOptions } from "../predictor/lcm.ts";
export { plms, type PlmsOptions } from "../predictor/plms.ts";
export { unipc, type UnipcOptions } from "../predictor/unipc.ts";
export { diffusers, type DiffusersOptions } from "../preset/diffusers.ts";
export { clipped, type ClippedOptions } from "../score/clipped.ts";
