/** Stable Diffusion 1 and 2, SD-Turbo and latent consistency models: one CLIP, and a U-Net. */
import type { Expansion } from "../../../../plugin.ts";
import type { Family, PublishedModel, ScheduleRecipe } from "../family.ts";
import type { Json } from "../part.ts";

/** For an export without a scheduler config. Those are mostly of the Turbo models, and this is theirs. */
export const USUAL_SCHEDULER: Json = {
  _class_name: "EulerDiscreteScheduler",
  beta_start: 0.00085,
  beta_end: 0.012,
  beta_schedule: "scaled_linear",
  timestep_spacing: "trailing",
};

async function assemble(model: PublishedModel, recipe: ScheduleRecipe): Promise<Expansion> {
  const clip = await model.textEncoder("text_encoder", { encoder_hidden_states: "last_hidden_state" });
  const preset = await model.schedule(recipe);
  const { score, codec, scale } = await model.denoiser("unet", { side: 512 });
  return { preset, score, codec, encoder: model.join([clip], ([text]) => ({ ...text, ...scale })) };
}

/** `StableDiffusionPipeline`, which mends two keys that early configs had wrong. */
export const stableDiffusion: Family = {
  defaults: { steps: 50, guidance: 7.5, strength: 0.8, inpainting: { strength: 1 } },
  assemble: (model) =>
    assemble(model, {
      config: (published = USUAL_SCHEDULER) => ({ ...published, steps_offset: 1, clip_sample: false }),
    }),
};

/** `LatentConsistencyModelPipeline`. */
export const latentConsistency: Family = {
  defaults: { steps: 4, guidance: 8.5, strength: 0.8, inpainting: { strength: 1 } },
  assemble: (model) => assemble(model, { editing: "all" }),
};
