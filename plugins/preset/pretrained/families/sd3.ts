import type { Shaped } from "../../../onnx/tensors.ts";
import type { Family } from "../family.ts";
import { sideBySide, zeros } from "../join.ts";

/** `StableDiffusion3Pipeline`: two CLIPs side by side, followed by T5's tokens. A model may leave T5 out. */
export const sd3: Family = {
  defaults: { steps: 28, guidance: 7, strength: 0.6, "image-to-image": { steps: 50 }, inpainting: { steps: 50 } },
  async assemble(model) {
    const outputs = { states: "penultimate", pooled: "text_embeds" };
    const encoders = [
      await model.textEncoder("text_encoder", outputs),
      await model.textEncoder("text_encoder_2", outputs),
    ];
    const listed = model.index.text_encoder_3;
    if (Array.isArray(listed) ? listed[0] : await model.has("text_encoder_3")) {
      encoders.push(await model.textEncoder("text_encoder_3", { states: "last_hidden_state" }, 256));
    }
    const preset = await model.schedule({ editing: "up" });
    const { score, codec, config } = await model.denoiser("transformer", {
      side: 1024,
      patch: 2,
      autoencoder: { latent_channels: 16, scaling_factor: 1.5305, shift_factor: 0.0609 },
    });
    const encoder = model.join(encoders, ([a, b, t5]) => {
      const long = t5?.states as Shaped | undefined ?? zeros([77, Number(config.joint_attention_dim ?? 4096)]);
      const short = sideBySide([a.states, b.states], long.shape[1]);
      const states = zeros([short.shape[0] + long.shape[0], long.shape[1]]);
      states.data.set(short.data);
      states.data.set(long.data, short.data.length);
      return { encoder_hidden_states: states, pooled_projections: sideBySide([a.pooled, b.pooled]) };
    });
    return { preset, score, codec, encoder };
  },
};
