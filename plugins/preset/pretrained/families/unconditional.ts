/** Models that take no prompt, and work on pixels. */
import type { Family } from "../family.ts";
import type { Json } from "../part.ts";

function unconditional(steps: number, changes: Json): Family {
  return {
    defaults: { steps, guidance: 1, strength: 0.6, inpainting: { strength: 1 } },
    async assemble(model) {
      const preset = await model.schedule({ config: (published) => published && { ...published, ...changes } });
      const { score, codec } = await model.denoiser("unet", { side: 32, unconditional: true });
      return { preset, score, codec };
    },
  };
}

/** `DDPMPipeline`. */
export const ddpm: Family = unconditional(1000, {});

/** `DDIMPipeline`, which reads any scheduler's config as DDIM's. */
export const ddim: Family = unconditional(50, { _class_name: "DDIMScheduler" });
