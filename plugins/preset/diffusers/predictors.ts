/** From a config's keys to the options of the predictor that its class is. */
import { describe, type Predictor } from "../../../plugin.ts";
import { ddim } from "../../predictor/ddim.ts";
import { ddpm } from "../../predictor/ddpm.ts";
import { dpmSolver } from "../../predictor/dpm_solver.ts";
import { lcm } from "../../predictor/lcm.ts";
import { unipc } from "../../predictor/unipc.ts";
import { type Config, refuse } from "./config.ts";
import type { Schedule, Settings } from "./grids.ts";
import { singleStep, type SingleStepOptions } from "./solvers/single_step.ts";
import { spacedTimes } from "./table.ts";

/** `DDPMScheduler`. */
export function ancestral({ config, steps }: Settings): Predictor {
  const { variance_type: type } = config;
  if (type === "fixed_large") return ddpm({ variance: "large", finalNoise: spacedTimes(config, steps)[steps - 1] > 0 });
  if (type === null || type === "fixed_small" || type === "fixed_small_log") return ddpm();
  const learned = type.startsWith("learned") ? " Have the model return its prediction alone, with no variance." : "";
  return refuse(
    `"variance_type" ${
      describe(type)
    } is not supported. Use "fixed_small", "fixed_small_log" or "fixed_large".${learned}`,
  );
}

function orderOf({ solver_order: order }: Config): 1 | 2 | 3 {
  return order === 1 || order === 2 || order === 3
    ? order
    : refuse(`"solver_order" must be 1, 2 or 3, received ${order}`);
}

/** What the multistep and the single-step DPM-Solver have in common. */
function dpmOptions(config: Config): Omit<SingleStepOptions, "lowerLast"> {
  const [order, algorithm] = [orderOf(config), config.algorithm_type];
  const onNoise = algorithm.endsWith("dpmsolver");
  if (onNoise && config.final_sigmas_type === "zero") {
    refuse(`"algorithm_type" "${algorithm}" needs "final_sigmas_type" "sigma_min". Set that, or use "${algorithm}++".`);
  }
  if (algorithm === "sde-dpmsolver" && order === 3) refuse('"algorithm_type" "sde-dpmsolver" has no "solver_order" 3');
  return {
    order,
    eta: algorithm.startsWith("sde") ? 1 : 0,
    secondOrder: config.solver_type === "heun" ? "heun" : "midpoint",
    extrapolate: onNoise ? "noise" : "denoised",
  };
}

function taperOf({ config, steps }: Settings): number {
  return config.lower_order_final && steps < 15 ? 2 : config.euler_at_final ? 1 : 0;
}

/** The multistep DPM-Solver classes. */
export function dpmMultistep(settings: Settings): Predictor {
  return dpmSolver({ ...dpmOptions(settings.config), thirdOrder: "classic", taper: taperOf(settings) });
}

/** `DPMSolverSinglestepScheduler`. */
export function dpmSingleStep({ config, steps }: Settings): Predictor {
  if (config.algorithm_type === "sde-dpmsolver") refuse('"algorithm_type" "sde-dpmsolver" has no single-step form');
  const options = dpmOptions(config);
  return singleStep({ ...options, lowerLast: config.lower_order_final && steps % options.order === 0 });
}

/** `DEISMultistepScheduler`, which integrates the polynomial through its noise estimates exactly. */
export function deis(settings: Settings): Predictor {
  const [order, taper] = [orderOf(settings.config), taperOf(settings)];
  return dpmSolver({ order, taper, extrapolate: "noise", secondOrder: "heun", thirdOrder: "deis" });
}

/** `UniPCMultistepScheduler`. */
export function predictorCorrector({ config }: Settings): Predictor {
  if (config.solver_p !== null) refuse('"solver_p" is not supported. Set it to null.');
  return unipc({
    order: config.solver_order,
    variant: config.solver_type === "bh1" ? "bh1" : "bh2",
    extrapolate: config.predict_x0 ? "denoised" : "noise",
    taper: config.lower_order_final ? config.solver_order : 0,
    uncorrected: config.disable_corrector.filter((step) => step >= 0),
  });
}

/** `LCMScheduler`. */
export function consistency({ config }: Settings, { process }: Schedule): Predictor {
  const sigmaData = 0.5;
  return lcm({
    boundary(level) {
      const time = process.timeAt(level) * config.timestep_scaling;
      const norm = Math.hypot(time, sigmaData);
      return { skip: (sigmaData / norm) ** 2, out: time / norm };
    },
  });
}

/** `FlowMatchEulerDiscreteScheduler`. */
export function flowEuler({ config }: Settings): Predictor {
  if (config.stochastic_sampling && config.invert_sigmas) {
    refuse('"stochastic_sampling" does not go with "invert_sigmas": the last step would return noise. Keep one.');
  }
  return config.stochastic_sampling ? lcm() : ddim();
}
