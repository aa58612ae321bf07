export { ddim } from "../predictor/ddim.ts";
export { dpmSolver, type DpmSolverOptions } from "../predictor/dpm_solver.ts";
