/** A scheduler config, whose keys are checked as a class reads them. A key that no class reads is never looked at. */
import * as z from "zod/mini";
import { defaulted, InputError, LIMITS, list, number, parseOptions, whole } from "../../../plugin.ts";

/** Python takes null and 0 as false, and some published configs have them. */
const flag = z.pipe(
  z.transform((value) => value === null || value === 0 ? false : value === 1 ? true : value),
  z.boolean(),
);
const positive = number({ above: 0 });
const beta = number({ above: 0, max: 1 });
const count = whole({ min: 1, max: LIMITS.steps });

/** Each key's type, with the default that most classes have. */
const KEYS = {
  algorithm_type: defaulted(
    z.enum(["dpmsolver++", "sde-dpmsolver++", "dpmsolver", "sde-dpmsolver", "deis"]),
    "dpmsolver++",
  ),
  beta_end: defaulted(beta, 0.02),
  beta_schedule: defaulted(
    z.enum(["linear", "scaled_linear", "squaredcos_cap_v2", "sigmoid", "exp", "laplace"]),
    "linear",
  ),
  beta_start: defaulted(beta, 0.0001),
  clip_sample: defaulted(flag, false),
  clip_sample_range: defaulted(positive, 1),
  disable_corrector: defaulted(list(whole(), { max: LIMITS.steps }), []),
  dynamic_thresholding_ratio: defaulted(number({ min: 0, max: 1 }), 0.995),
  euler_at_final: defaulted(flag, false),
  final_sigmas_type: defaulted(z.enum(["zero", "sigma_min"]), "zero"),
  flow_shift: defaulted(positive, 1),
  interpolation_type: defaulted(z.enum(["linear", "log_linear"]), "linear"),
  invert_sigmas: defaulted(flag, false),
  // JSON.stringify turns -Infinity into null.
  lambda_min_clipped: defaulted(
    z.pipe(z.transform((value) => value === -Infinity ? null : value), z.nullable(z.number())),
    null,
  ),
  lower_order_final: defaulted(flag, true),
  num_train_timesteps: defaulted(whole({ min: 2, max: LIMITS.steps }), 1000),
  original_inference_steps: defaulted(count, 50),
  predict_x0: defaulted(flag, true),
  prediction_type: defaulted(z.string(), "epsilon"),
  rescale_betas_zero_snr: defaulted(flag, false),
  rho: defaulted(positive, 7),
  sample_max_value: defaulted(positive, 1),
  set_alpha_to_one: defaulted(flag, true),
  shift: defaulted(positive, 1),
  shift_terminal: defaulted(z.nullable(number({ min: 0, below: 1 })), null),
  sigma_data: defaulted(positive, 0.5),
  sigma_max: defaulted(z.nullable(positive), null),
  sigma_min: defaulted(z.nullable(positive), null),
  sigma_schedule: defaulted(z.enum(["karras", "exponential"]), "karras"),
  skip_prk_steps: defaulted(flag, false),
  snr_shift_scale: defaulted(positive, 1),
  solver_order: defaulted(whole({ min: 1, max: 6 }), 2),
  solver_p: defaulted(z.unknown(), null),
  solver_type: defaulted(z.enum(["midpoint", "heun", "bh1", "bh2", "logrho"]), "midpoint"),
  steps_offset: defaulted(whole(), 0),
  stochastic_sampling: defaulted(flag, false),
  thresholding: defaulted(flag, false),
  time_shift_type: defaulted(z.enum(["exponential", "linear"]), "exponential"),
  timestep_scaling: defaulted(positive, 10),
  timestep_spacing: defaulted(z.enum(["linspace", "leading", "trailing"]), "linspace"),
  timestep_type: defaulted(z.enum(["discrete", "continuous"]), "discrete"),
  trained_betas: defaulted(z.nullable(list(beta, { max: LIMITS.steps })), null),
  use_beta_sigmas: defaulted(flag, false),
  use_dynamic_shifting: defaulted(flag, false),
  use_exponential_sigmas: defaulted(flag, false),
  use_flow_sigmas: defaulted(flag, false),
  use_karras_sigmas: defaulted(flag, false),
  use_lu_lambdas: defaulted(flag, false),
  variance_type: defaulted(z.nullable(z.string()), "fixed_small"),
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
