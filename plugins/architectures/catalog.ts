/** The architectures by the names of their Python classes. Each loads on first use. */
import type { Architecture } from "./architecture.ts";

/** Which graph of a class is wanted. An autoencoder has two, and every other class has one. */
export type Half = "encoder" | "decoder";

/** Loads the architecture of a class. */
export const ARCHITECTURES: ReadonlyMap<string, (half: Half) => Promise<Architecture>> = new Map([
  ["UNet2DModel", async () => (await import("./unet_2d.ts")).unet2D],
  ["UNet2DConditionModel", async () => (await import("./unet_2d_condition.ts")).unet2DCondition],
  ["CLIPTextModel", async () => (await import("./clip_text.ts")).clipText],
  ["CLIPTextModelWithProjection", async () => (await import("./clip_text.ts")).clipTextWithProjection],
  ["AutoencoderKL", async (half: Half) => (await import("./autoencoder_kl.ts"))[half]],
  ["AutoencoderTiny", async (half: Half) => (await import("./autoencoder_tiny.ts"))[half]],
]);
