import { checkGrid } from "../../core/run/grid.ts";
import { ddim, diffusers, functionScore, InputError, karras, pipeline } from "../../mod.ts";
import { CLASSES } from "../../plugins/preset/diffusers/classes.ts";
import { parseConfig } from "../../plugins/preset/diffusers/config.ts";
import { assert, assertEquals, assertRejects } from "../support/assert.ts";
import { standIn } from "./support.ts";

/** The step counts up to the table's size that are refused. Every other one must give exactly that many steps. */
function refusedCounts(name: string, json: Record<string, unknown>): number[] {
  const { keys, defaults = {}, schedule } = CLASSES[name];
  const config = parseConfig(json, keys, defaults);
  const size = config.num_train_timesteps;
  return Array.from({ length: size }, (_, i) => i + 1).filter((steps) => {
    let grid;
    try {
      grid = schedule({ config, steps }).grid();
    } catch (error) {
      if (error instanceof InputError) return true;
      throw error;
    }
    checkGrid(grid);
    const label = `${name} ${JSON.stringify(json)} ${steps}`;
    assertEquals(grid.levels.length - 1, steps, label);
    const highest = name.startsWith("Flow") ? size : size - 1;
    assert(grid.times?.every((time) => time >= 0 && time <= highest) ?? true, label);
    return false;
  });
}

const SPACED = Object.keys(CLASSES).filter((name) => CLASSES[name].keys.includes("timestep_spacing"));

Deno.test("every count and spacing gives exactly that many steps, unless the table has too few timesteps", () => {
  for (const name of SPACED) {
    // These lay one timestep more than they visit.
    const open = name.includes("Multistep");
    for (const timestep_spacing of ["linspace", "leading", "trailing"]) {
      for (const steps_offset of [0, 1]) {
        const refused = refusedCounts(name, { num_train_timesteps: 120, timestep_spacing, steps_offset });
        const crowded = { linspace: open ? [120] : [], trailing: [], leading: open || steps_offset ? [120] : [] };
        const expected = open && timestep_spacing === "leading" && steps_offset
          ? [119, 120]
          : crowded[timestep_spacing as "leading"];
        assertEquals(refused, expected, `${name} ${timestep_spacing} ${steps_offset}`);
      }
    }
  }
});

Deno.test("trailing spacing on 1,000 timesteps never gains the step that a rounded range would", () => {
  assertEquals(refusedCounts("DDIMScheduler", { timestep_spacing: "trailing" }), []);
});

Deno.test("ramps, flow times and final sigmas give exactly the steps asked for", () => {
  const cosine = { num_train_timesteps: 60, beta_schedule: "squaredcos_cap_v2", final_sigmas_type: "sigma_min" };
  for (const name of Object.keys(CLASSES).filter((name) => CLASSES[name].keys.includes("sigma_max"))) {
    for (const key of ["use_karras_sigmas", "use_exponential_sigmas", "use_beta_sigmas", "use_lu_lambdas"] as const) {
      if (!CLASSES[name].keys.includes(key)) continue;
      assertEquals(refusedCounts(name, { ...cosine, [key]: true }), [], `${name} ${key}`);
    }
  }
  for (const name of ["DPMSolverMultistepScheduler", "UniPCMultistepScheduler", "FlowMatchEulerDiscreteScheduler"]) {
    assertEquals(refusedCounts(name, { num_train_timesteps: 100, use_flow_sigmas: true, flow_shift: 5, shift: 3 }), []);
  }
  assertEquals(refusedCounts("LCMScheduler", { num_train_timesteps: 53 }), [51, 52, 53]);
});

Deno.test("1,000 steps with an offset of 1 are refused, and the message names the offset", async () => {
  const { sampler } = standIn({ config: { _class_name: "DDIMScheduler", steps_offset: 1 }, steps: 1000 });
  await assertRejects(() => sampler.plan(), InputError, '"steps_offset" of 1 visit timestep 1000 outside');
});

Deno.test("diffusers' uneven strides stay with its own predictor and grid: others land on each level", async () => {
  const swaps = [{ predictor: ddim() }, { scheduler: karras({ steps: 13 }) }, {}];
  for (
    const [timestep_spacing, swap] of ["linspace", "trailing"].flatMap((name) =>
      swaps.map((swap) => [name, swap] as const)
    )
  ) {
    const noises: number[] = [];
    const { process } = CLASSES.DDIMScheduler.schedule({ config: parseConfig({}, [], {}), steps: 13 });
    const score = functionScore({
      shape: [1],
      prediction: "denoised",
      evaluate({ x, time }) {
        const level = process.levelAt(time[0]);
        noises.push((x[0] * Math.hypot(1, level) - 0.5) / level);
        return [0.5];
      },
    });
    const preset = diffusers({ config: { _class_name: "DDIMScheduler", timestep_spacing }, steps: 13 });
    await pipeline({ score, preset, ...swap }).sample({ backend: "reference" });
    assertEquals(noises.length, 13);
    // Data at one point keeps its noise exactly, if each step starts where the last ended.
    assertEquals(noises.every((noise) => Math.abs(noise - noises[0]) < 1e-7), swap !== swaps[2], noises.join());
  }
});

Deno.test("Karras sigmas that share a timestep of a cosine table still give finite samples", async () => {
  const config = { _class_name: "DPMSolverMultistepScheduler", beta_schedule: "squaredcos_cap_v2", solver_order: 3 };
  const { sampler, seen } = standIn({ config, overrides: { use_karras_sigmas: true, thresholding: true }, steps: 20 });
  assert((await sampler.sample()).data.every(Number.isFinite));
  assertEquals(seen.times.length, 20);
  assert(new Set(seen.times).size < 20);
});

Deno.test("zero terminal SNR refuses a noise model only where the first level is pure noise", async () => {
  const config = { _class_name: "DDIMScheduler", rescale_betas_zero_snr: true, timestep_spacing: "trailing" };
  await assertRejects(() => standIn({ config }).sampler.plan(), InputError, "pure noise");
  for (const overrides of [{ prediction_type: "v_prediction" }, { _class_name: "EulerDiscreteScheduler" }]) {
    assert((await standIn({ config, overrides }).sampler.sample()).data.every(Number.isFinite));
  }
});
