/** The translation table: for each scheduler class, its keys, its own defaults, and the plugins that it stands for. */
import { describe, type Level, type Prediction, type Predictor } from "../../../plugin.ts";
import { ddim } from "../../predictor/ddim.ts";
import { ddpm } from "../../predictor/ddpm.ts";
import { dpmSolver } from "../../predictor/dpm_solver.ts";
import { heun } from "../../predictor/heun.ts";
import { lcm } from "../../predictor/lcm.ts";
import { plms } from "../../predictor/plms.ts";
import { unipc } from "../../predictor/unipc.ts";
import { type Config, type Key, refuse } from "./config.ts";
import {
  type Course,
  distilledCourse,
  edmCourse,
  flowCourse,
  multistepCourse,
  type Request,
  sigmaCourse,
  timestepCourse,
} from "./grids.ts";
import { RAMP_KEYS } from "./ramps.ts";
import { spacedTimes } from "./table.ts";

/** One row of the table. */
export interface SchedulerClass {
  /** The keys that the class reads. */
  readonly keys: readonly Key[];
  /** Its defaults, where they are not the usual ones. */
  readonly defaults?: Partial<Config>;
  /** The preset's options that it takes, besides `steps`. */
  readonly takes?: "mu" | "eta";
  /** Our name for each `prediction_type` that it takes. */
  predictions(config: Config): Readonly<Record<string, Prediction>>;
  course(request: Request): Course;
  predictor(request: Request, course: Course): Predictor;
}

const BETAS: readonly Key[] = [
  "num_train_timesteps",
  "beta_start",
  "beta_end",
  "beta_schedule",
  "trained_betas",
  "prediction_type",
];
const TABLE: readonly Key[] = [...BETAS, "timestep_spacing", "steps_offset"];
const RESCALED: readonly Key[] = [...TABLE, "rescale_betas_zero_snr"];
const CLIP: readonly Key[] = ["clip_sample", "clip_sample_range"];
const THRESHOLD: readonly Key[] = ["thresholding", "dynamic_thresholding_ratio", "sample_max_value"];
const MULTISTEP: readonly Key[] = [...THRESHOLD, "solver_order", "solver_type", "lower_order_final"];
const DPM: readonly Key[] = [...MULTISTEP, "algorithm_type", "euler_at_final"];
const SHIFT: readonly Key[] = ["use_dynamic_shifting", "time_shift_type"];
const RAMPS_OR_FLOW: readonly Key[] = [...RAMP_KEYS, ...SHIFT, "use_flow_sigmas", "flow_shift", "final_sigmas_type"];
const EDM: readonly Key[] = [
  "sigma_min",
  "sigma_max",
  "sigma_data",
  "sigma_schedule",
  "rho",
  "num_train_timesteps",
  "prediction_type",
  "final_sigmas_type",
];

const LATENT_BETAS = { beta_start: 0.00085, beta_end: 0.012 };
const NOISE_OR_V = { epsilon: "noise", v_prediction: "v" } as const;
const USUAL = { ...NOISE_OR_V, sample: "denoised" } as const;

function multistepPredictions(config: Config): Readonly<Record<string, Prediction>> {
  return config.use_flow_sigmas ? { flow_prediction: "flow", epsilon: "noise", sample: "denoised" } : USUAL;
}

function ancestral({ config, steps }: Request): Predictor {
  const { variance_type: type } = config;
  if (type === "fixed_large") return ddpm({ variance: "large", finalNoise: spacedTimes(config, steps)[steps - 1] > 0 });
  if (type === "fixed_small" || type === "fixed_small_log") return ddpm();
  const learned = type?.startsWith("learned") ? " Have the model return its prediction alone, with no variance." : "";
  return refuse(
    `"variance_type" ${
      describe(type)
    } is not supported. Use "fixed_small", "fixed_small_log" or "fixed_large".${learned}`,
  );
}

function pseudoMultistep({ config, steps }: Request, { process }: Course): Predictor {
  // The class blends the network's outputs as they come.
  const extrapolate = config.prediction_type === "v_prediction" ? "v" : "noise";
  if (config.skip_prk_steps) return plms({ extrapolate });
  const midpoint = (from: Level, to: Level): Level => {
    const [high, low] = [process.timeAt(from), process.timeAt(to)];
    const half = Math.floor(config.num_train_timesteps / steps / 2);
    return process.levelAt(Math.round(low) + half < high ? Math.round(low) + half : (high + low) / 2);
  };
  return plms({ extrapolate, warmUp: "runge-kutta", midpoint });
}

function dpm({ config, steps }: Request): Predictor {
  const { solver_order: order, algorithm_type: algorithm } = config;
  if (order !== 1 && order !== 2 && order !== 3) refuse(`"solver_order" must be 1, 2 or 3, received ${order}`);
  const onNoise = algorithm.endsWith("dpmsolver");
  if (onNoise && config.final_sigmas_type === "zero") {
    refuse(`"algorithm_type" "${algorithm}" needs "final_sigmas_type" "sigma_min". Set that, or use "${algorithm}++".`);
  }
  if (algorithm === "sde-dpmsolver" && order === 3) refuse('"algorithm_type" "sde-dpmsolver" has no "solver_order" 3');
  return dpmSolver({
    order,
    eta: algorithm.startsWith("sde") ? 1 : 0,
    secondOrder: config.solver_type === "heun" ? "heun" : "midpoint",
    thirdOrder: "classic",
    extrapolate: onNoise ? "noise" : "denoised",
    taper: config.lower_order_final && steps < 15 ? 2 : config.euler_at_final ? 1 : 0,
  });
}

function predictorCorrector({ config }: Request): Predictor {
  if (config.solver_p !== null) refuse('"solver_p" is not supported. Set it to null.');
  return unipc({
    order: config.solver_order,
    variant: config.solver_type === "bh1" ? "bh1" : "bh2",
    extrapolate: config.predict_x0 ? "denoised" : "noise",
    taper: config.lower_order_final ? config.solver_order : 0,
    uncorrected: config.disable_corrector.filter((step) => step >= 0),
  });
}

function consistency({ config }: Request, { process }: Course): Predictor {
  const sigmaData = 0.5;
  return lcm({
    boundary(level) {
      const time = process.timeAt(level) * config.timestep_scaling;
      const norm = Math.hypot(time, sigmaData);
      return { skip: (sigmaData / norm) ** 2, out: time / norm };
    },
  });
}

/** Every class that the preset runs. */
export const CLASSES: Readonly<Record<string, SchedulerClass>> = {
  DDIMScheduler: {
    keys: [...RESCALED, ...CLIP, ...THRESHOLD, "set_alpha_to_one"],
    defaults: { clip_sample: true, timestep_spacing: "leading" },
    takes: "eta",
    predictions: () => USUAL,
    course: (request) => timestepCourse(request, true),
    predictor: ({ config, eta }) => ddim({ eta, rawNoise: config.clip_sample || config.thresholding }),
  },
  DDPMScheduler: {
    keys: [...RESCALED, ...CLIP, ...THRESHOLD, "variance_type"],
    defaults: { clip_sample: true, timestep_spacing: "leading" },
    predictions: () => USUAL,
    course: (request) => timestepCourse(request, false),
    predictor: ancestral,
  },
  PNDMScheduler: {
    keys: [...TABLE, "skip_prk_steps", "set_alpha_to_one"],
    defaults: { set_alpha_to_one: false, timestep_spacing: "leading" },
    predictions: () => NOISE_OR_V,
    course: (request) => timestepCourse(request, true),
    predictor: pseudoMultistep,
  },
  EulerDiscreteScheduler: {
    keys: [...RESCALED, ...RAMP_KEYS, "interpolation_type", "timestep_type", "final_sigmas_type"],
    predictions: () => ({ ...USUAL, original_sample: "denoised" }),
    course: sigmaCourse,
    predictor: () => ddim(),
  },
  EulerAncestralDiscreteScheduler: {
    keys: RESCALED,
    predictions: () => USUAL,
    course: sigmaCourse,
    predictor: () => ddpm(),
  },
  HeunDiscreteScheduler: {
    keys: [...TABLE, ...RAMP_KEYS, ...CLIP],
    defaults: LATENT_BETAS,
    predictions: () => USUAL,
    course: sigmaCourse,
    predictor: () => heun(),
  },
  DPMSolverMultistepScheduler: {
    keys: [...RESCALED, ...DPM, ...RAMPS_OR_FLOW, "use_lu_lambdas", "lambda_min_clipped", "variance_type"],
    takes: "mu",
    predictions: multistepPredictions,
    course(request): Course {
      const { use_dynamic_shifting: dynamic, time_shift_type: type } = request.config;
      if (request.mu !== undefined && !(dynamic && type === "exponential")) {
        refuse('"mu" needs "use_dynamic_shifting" with "time_shift_type" "exponential" in this class');
      }
      return multistepCourse(request, "dpm");
    },
    predictor: dpm,
  },
  UniPCMultistepScheduler: {
    keys: [
      ...RESCALED,
      ...MULTISTEP,
      ...RAMPS_OR_FLOW,
      "predict_x0",
      "disable_corrector",
      "solver_p",
      "shift_terminal",
    ],
    takes: "mu",
    predictions: multistepPredictions,
    course(request): Course {
      const { shift_terminal: terminal, use_flow_sigmas: flow } = request.config;
      if (terminal !== null && !flow) refuse('"shift_terminal" needs "use_flow_sigmas"');
      return multistepCourse(request, "unipc");
    },
    predictor: predictorCorrector,
  },
  LCMScheduler: {
    keys: [...BETAS, ...CLIP, ...THRESHOLD, "rescale_betas_zero_snr", "original_inference_steps", "timestep_scaling"],
    defaults: { ...LATENT_BETAS, beta_schedule: "scaled_linear" },
    predictions: () => USUAL,
    course: distilledCourse,
    predictor: consistency,
  },
  EDMEulerScheduler: {
    keys: EDM,
    predictions: () => NOISE_OR_V,
    course: edmCourse,
    predictor: () => ddim(),
  },
  EDMDPMSolverMultistepScheduler: {
    keys: [...EDM, ...DPM],
    predictions: () => NOISE_OR_V,
    course: edmCourse,
    predictor: dpm,
  },
  FlowMatchEulerDiscreteScheduler: {
    keys: [
      ...RAMP_KEYS,
      ...SHIFT,
      "num_train_timesteps",
      "shift",
      "shift_terminal",
      "invert_sigmas",
      "stochastic_sampling",
    ],
    defaults: { prediction_type: "flow_prediction" },
    takes: "mu",
    predictions: () => ({ flow_prediction: "flow" }),
    course: flowCourse,
    predictor({ config }): Predictor {
      if (config.stochastic_sampling && config.invert_sigmas) {
        refuse('"stochastic_sampling" does not go with "invert_sigmas": the last step would return noise. Keep one.');
      }
      return config.stochastic_sampling ? lcm() : ddim();
    },
  },
};
