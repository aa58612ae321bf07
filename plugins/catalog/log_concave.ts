export type { IntegratorOptions } from "../integrator/pace.ts";
export { shenLee } from "../integrator/shen_lee.ts";
export { ulmcIntegrator } from "../integrator/ulmc.ts";
export { logConcave, type LogConcaveOptions } from "../preset/log_concave.ts";
export { gaussian, type GaussianOptions } from "../target/gaussian.ts";
export { linearRegression, type LinearRegressionOptions } from "../target/linear_regression.ts";
export { logisticRegression } from "../target/logistic_regression.ts";
export { functionTarget, type FunctionTargetOptions, type TargetFunction } from "../target/module.ts";
export type { RegressionOptions } from "../target/regression/options.ts";
