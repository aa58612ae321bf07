import {
  ddim,
  ddpm,
  denoiserMidpoint,
  diffusers,
  type DiffusersOptions,
  dpmSolver,
  fromSpec,
  functionScore,
  gaussianMixture,
  heun,
  InputError,
  karras,
  pipeline,
  plms,
  randomizedMidpoint,
  slidingPicard,
  unipc,
} from "../../mod.ts";
import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertNotEquals,
  assertRejects,
  assertThrows,
} from "../support/assert.ts";
import { momentsOf, standIn, START } from "./support.ts";

const named = (name: string, keys: object = {}): Record<string, unknown> => ({
  _class_name: `${name}Scheduler`,
  ...keys,
});
const bytes = (text: string): Uint8Array => new TextEncoder().encode(text);

async function outputOf(options: DiffusersOptions): Promise<number[]> {
  return [...(await standIn({ steps: 6, ...options }).sampler.sample({ start: START })).data];
}

const REFUSALS: [DiffusersOptions, string][] = [
  [{ config: {} }, '"_class_name" must be one of DDIMScheduler'],
  [{ config: named("SASolver") }, '"SASolverScheduler" is not supported'],
  [{ config: named("DEISMultistep", { solver_order: 4 }) }, '"solver_order" must be 1, 2 or 3'],
  [{ config: named("KDPM2Discrete", { prediction_type: "sample" }) }, '"prediction_type" must be one of'],
  [{ config: named("CogVideoXDDIM"), overrides: { clip_sample: true } }, 'does not read "clip_sample"'],
  [{ config: { _class_name: "constructor" } }, "not supported"],
  [{ config: { _class_name: "UNet2DModel" } }, "It is not a scheduler"],
  [{ config: bytes("[1]") }, "must hold an object, received a list of 1"],
  [{ config: bytes('{"_class_name": "DDIMSch') }, "cut off"],
  [{ config: bytes('{"_class_name": "DDIMScheduler", "beta_end": NaN}') }, '"beta_end" must be a finite number'],
  [{ config: "scheduler_config.json" }, 'Cannot read "config" from scheduler_config.json'],
  [{ config: named("DDIM", { num_train_timesteps: 1e12 }) }, '"num_train_timesteps" must be at most'],
  [{ config: named("DDIM", { beta_schedule: "quad" }) }, '"beta_schedule" must be one of'],
  [{ config: named("DDIM", { clip_sample: "false" }) }, '"clip_sample" must be true or false'],
  [{ config: named("DDIM", { trained_betas: [0.1, 0.2] }) }, '"trained_betas" has 2 values'],
  [{ config: named("DDIM", { beta_start: 1e-12 }) }, "the noise does not rise at timestep 0"],
  [{ config: named("DDIM", { prediction_type: "toString" }) }, '"prediction_type" must be one of'],
  [{ config: named("DDIM"), overrides: { clip_smaple: false } }, 'Did you mean "clip_sample"'],
  [{ config: named("DDIM"), overrides: { use_karras_sigmas: true } }, 'does not read "use_karras_sigmas"'],
  [{ config: named("DDIM"), mu: 1 }, 'takes no "mu"'],
  [{ config: named("DDIM"), steps: 1001 }, "timestep 0 twice"],
  [{ config: named("DDPM"), eta: 1 }, 'takes no "eta"'],
  [{ config: named("DDPM", { variance_type: "learned_range" }) }, '"variance_type" "learned_range"'],
  [{ config: named("DDPM", { variance_type: "fixed_large_log" }) }, '"variance_type" "fixed_large_log"'],
  [{ config: named("EulerDiscrete", { use_karras_sigmas: true, use_beta_sigmas: true }) }, "are both true"],
  [{ config: named("EulerDiscrete", { use_karras_sigmas: true, sigma_min: 500 }) }, "the sigmas must fall"],
  [{ config: named("DPMSolverMultistep", { solver_order: 4 }) }, '"solver_order" must be 1, 2 or 3'],
  [{ config: named("DPMSolverMultistep", { algorithm_type: "dpmsolver" }) }, '"final_sigmas_type"'],
  [{ config: named("DPMSolverMultistep", { prediction_type: "flow_prediction" }) }, '"use_flow_sigmas" is false'],
  [{ config: named("DPMSolverMultistep", { use_flow_sigmas: true, use_karras_sigmas: true }) }, "does not go with"],
  [{ config: named("DPMSolverMultistep", { lambda_min_clipped: 4 }) }, '"lambda_min_clipped" leaves'],
  [{ config: named("UniPCMultistep", { solver_p: "DDIMScheduler" }) }, '"solver_p"'],
  [{ config: named("UniPCMultistep", { shift_terminal: 0.1 }) }, '"shift_terminal" needs'],
  [{ config: named("LCM"), steps: 51 }, '"original_inference_steps", 50'],
  [{ config: named("EDMEuler", { sigma_min: 100 }) }, '"sigma_max" (80) must be above'],
  [{ config: named("FlowMatchEulerDiscrete", { use_dynamic_shifting: true }) }, 'needs "mu"'],
  [{ config: named("FlowMatchEulerDiscrete", { use_karras_sigmas: true, sigma_max: 80 }) }, "sigmas end at 1"],
];

Deno.test("what cannot be honoured is refused by name, before the model is called", async () => {
  for (const [options, cause] of REFUSALS) {
    const { sampler, seen } = standIn(options);
    await assertRejects(() => sampler.sample(), InputError, cause);
    assertEquals(seen.times, []);
  }
  assertThrows(() => diffusers({ config: 3 as never }), InputError, '"config" must be a path');
});

Deno.test("keys that a class does not take change nothing, and neither does the way a config is saved", async () => {
  const plain = await outputOf({ config: named("HeunDiscrete") });
  const strays = { rescale_betas_zero_snr: true, snr_shift_scale: 3, thresholding: true, solver_order: "many" };
  for (
    const config of [
      named("HeunDiscrete", strays),
      named("FlaxHeunDiscrete", { clip_sample: null, use_karras_sigmas: 0 }),
      named("HeunDiscrete", { beta_end: 0.02, _use_default_values: ["beta_end"] }),
      bytes('\ufeff{\r\n"_class_name": "HeunDiscreteScheduler", "lambda_min_clipped": -Infinity}'),
    ]
  ) assertEquals(await outputOf({ config }), plain);
  assertNotEquals(await outputOf({ config: named("HeunDiscrete", { beta_end: 0.02 }) }), plain);
  assertEquals(await outputOf({ config: named("PNDM"), overrides: named("HeunDiscrete") }), plain);
});

Deno.test("a spec reads its config through the host's files, and errors name that file", async () => {
  const spec = {
    preset: { type: "diffusers", config: "sd/config.json", steps: 7 },
    score: { type: "gaussian-mixture", means: [[0]], stds: 1 },
  };
  const withConfig = (config: object) =>
    fromSpec(spec, { files: { read: () => Promise.resolve(bytes(JSON.stringify(config))) } });
  assertEquals((await withConfig(named("HeunDiscrete")).plan()).evaluations, 13);
  await assertRejects(() => withConfig(named("SASolver")).plan(), InputError, "sd/config.json");
});

Deno.test("the score's own prediction wins over the config's", async () => {
  const score = functionScore({ shape: [1], prediction: "denoised", evaluate: () => [0.25] });
  const { data } = await pipeline({ score, preset: diffusers({ config: named("EulerDiscrete"), steps: 3 }) }).sample();
  assertEquals([...data], [0.25]);
});

Deno.test("any predictor or scheduler swaps in, and still samples the data's law", async () => {
  const score = gaussianMixture({ means: [[0.3]], stds: 0.5 });
  const configs = [
    named("PNDM"),
    named("DDIM", { clip_sample: false, rescale_betas_zero_snr: true, timestep_spacing: "trailing" }),
    named("EDMEuler", { final_sigmas_type: "sigma_min" }),
    named("FlowMatchEulerDiscrete"),
  ];
  const predictors = [ddim(), ddpm(), heun(), plms(), unipc(), dpmSolver({ order: 3 }), dpmSolver({ eta: 1 })];
  const swaps = [
    ...[...predictors, randomizedMidpoint(), denoiserMidpoint(), slidingPicard()].map((predictor) => ({ predictor })),
    { scheduler: karras({ steps: 200 }) },
  ];
  for (const config of configs) {
    for (const swap of swaps) {
      const sampler = pipeline({ score, preset: diffusers({ config, steps: 250, window: 125 }), ...swap });
      const [{ mean, sd }] = momentsOf((await sampler.sample({ samples: 2000 })).data, 1);
      const label = `${config._class_name} ${Object.values(swap)[0].type}`;
      // Four standard errors, and 0.015 for a first-order step's bias.
      assertAlmostEquals(mean, 0.3, 0.045, label);
      assertAlmostEquals(sd, 0.5, 0.032 + 0.015, label);
    }
  }
});

Deno.test("another scheduler needs nothing that only the config's grid does", async () => {
  const config = named("FlowMatchEulerDiscrete", { use_dynamic_shifting: true });
  const { sampler, seen } = standIn({ config }, { scheduler: karras({ steps: 5 }) });
  await sampler.sample();
  assert(seen.times.length === 5 && seen.times[0] > 900);
});
