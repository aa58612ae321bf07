/** A scheduler config, whose keys are checked as a class reads them. A key that no class reads is never looked at. */
import * as z from "zod";
import { InputError } from "../../../core/errors.ts";
import { LIMITS } from "../../../core/limits.ts";
import { parseOptions } from "../../../core/options.ts";

/** Python takes null and 0 as false, and some published configs have them. */
const flag = z.preprocess((value) => value === null || value === 0 ? false : value === 1 ? true : value, z.boolean());
const positive = z.number().positive();
const beta = positive.max(1);
const count = z.number().int().min(1).max(LIMITS.steps);

/** Each key's type, with the default that most classes have. */
const KEYS = {
  algorithm_type: z.enum(["dpmsolver++", "sde-dpmsolver++", "dpmsolver", "sde-dpmsolver", "deis"])
    .default("dpmsolver++"),
  beta_end: beta.default(0.02),
  beta_schedule: z.enum(["linear", "scaled_linear", "squaredcos_cap_v2", "sigmoid", "exp", "laplace"])
    .default("linear"),
  beta_start: beta.default(0.0001),
  clip_sample: flag.default(false),
  clip_sample_range: positive.default(1),
  disable_corrector: z.array(z.number().int()).max(LIMITS.steps).default([]),
  dynamic_thresholding_ratio: z.number().min(0).max(1).default(0.995),
  euler_at_final: flag.default(false),
  final_sigmas_type: z.enum(["zero", "sigma_min"]).default("zero"),
  flow_shift: positive.default(1),
  interpolation_type: z.enum(["linear", "log_linear"]).default("linear"),
  invert_sigmas: flag.default(false),
  // JSON.stringify turns -Infinity into null.
  lambda_min_clipped: z.preprocess((value) => value === -Infinity ? null : value, z.number().nullable()).default(null),
  lower_order_final: flag.default(true),
  num_train_timesteps: count.min(2).default(1000),
  original_inference_steps: count.default(50),
  predict_x0: flag.default(true),
  prediction_type: z.string().default("epsilon"),
  rescale_betas_zero_snr: flag.default(false),
  rho: positive.default(7),
  sample_max_value: positive.default(1),
  set_alpha_to_one: flag.default(true),
  shift: positive.default(1),
  shift_terminal: z.number().min(0).lt(1).nullable().default(null),
  sigma_data: positive.default(0.5),
  sigma_max: positive.nullable().default(null),
  sigma_min: positive.nullable().default(null),
  sigma_schedule: z.enum(["karras", "exponential"]).default("karras"),
  skip_prk_steps: flag.default(false),
  solver_order: z.number().int().min(1).max(6).default(2),
  solver_p: z.unknown().default(null),
  solver_type: z.enum(["midpoint", "heun", "bh1", "bh2", "logrho"]).default("midpoint"),
  steps_offset: z.number().int().default(0),
  stochastic_sampling: flag.default(false),
  thresholding: flag.default(false),
  time_shift_type: z.enum(["exponential", "linear"]).default("exponential"),
  timestep_scaling: positive.default(10),
  timestep_spacing: z.enum(["linspace", "leading", "trailing"]).default("linspace"),
  timestep_type: z.enum(["discrete", "continuous"]).default("discrete"),
  trained_betas: z.array(beta).max(LIMITS.steps).nullable().default(null),
  use_beta_sigmas: flag.default(false),
  use_dynamic_shifting: flag.default(false),
  use_exponential_sigmas: flag.default(false),
  use_flow_sigmas: flag.default(false),
  use_karras_sigmas: flag.default(false),
  use_lu_lambdas: flag.default(false),
  variance_type: z.string().nullable().default("fixed_small"),
};

/** The keys as one class sees them. Those that it does not take hold their defaults, which change nothing. */
export type Config = { readonly [K in keyof typeof KEYS]: z.output<(typeof KEYS)[K]> };

/** The name of a key. */
export type Key = keyof Config;

/** Checks the `keys` that a class takes, and fills in its `defaults`. */
export function parseConfig(
  json: Readonly<Record<string, unknown>>,
  keys: readonly Key[],
  defaults: Partial<Config>,
): Config {
  const given = keys.filter((key) => json[key] !== undefined).map((key) => [key, json[key]]);
  return parseOptions(z.object(KEYS), { ...defaults, ...Object.fromEntries(given) }, "a key is wrong");
}

/** Refuses the config or the step count. The caller adds which config it was. */
export function refuse(cause: string): never {
  throw new InputError(cause);
}
