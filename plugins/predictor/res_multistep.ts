import { definePlugin, type NoOptions, type PluginFactory } from "../../plugin.ts";
import { dpmSolver } from "./dpm_solver.ts";

/**
 * The multistep form of the refined exponential solver (Zhang, Song and Chen, 2023), ComfyUI's `res_multistep`: a
 * straight line in the log of the level through the last two denoised estimates, integrated exactly. That is
 * `dpm-solver` with its `heun` weights.
 *
 * Order 2, one evaluation per step. Choose it for a workflow that names it. On a flow model ComfyUI draws the line in
 * the log of the noise weight, so there the two agree only as the steps grow.
 */
export const resMultistep: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "res-multistep",
  summary: "The refined exponential solver's multistep form; order 2 at one evaluation per step",
  create: () => dpmSolver({ secondOrder: "heun" }),
});
