import * as z from "zod/mini";
import { defaulted, definePlugin, list, optional, type PluginFactory, required, whole } from "../../plugin.ts";
import { networkOption, runtimeFields } from "../onnx/options.ts";
import type { AutoencoderOptions } from "./autoencoder/options.ts";

export type { AutoencoderOptions };

const perChannel = z.union([z.number(), list(z.number(), { min: 1 })]);
const count = whole({ min: 1 });

/**
 * The autoencoder of a latent diffusion model, in ONNX files. Pictures are [3, height, width], from -1 to 1. An image to
 * edit may have any size, and is resized as diffusers does it. Each network is opened when it is first needed.
 *
 * ```text
 * autoencoder({ decoder: "vae_decoder/model.onnx", scale: 0.18215 })
 * ```
 */
export const autoencoder: PluginFactory<"codec", AutoencoderOptions> = definePlugin({
  role: "codec",
  type: "autoencoder",
  summary: "A picture autoencoder in ONNX files",
  options: z.strictObject({
    decoder: required(networkOption, "The decoder's .onnx file"),
    encoder: optional(networkOption, "The encoder's, for editing"),
    scale: defaulted(perChannel, 1, "The scaling factor"),
    shift: defaulted(perChannel, 0, "The shift factor"),
    tiny: optional(z.boolean(), "Whether the decoder takes scaled latents, as TAESD does"),
    channels: defaulted(count, 4, "A latent's channels"),
    factor: defaulted(count, 8, "Pixels per latent, along one side"),
    multiple: optional(count, "What a picture's sides must be multiples of"),
    tile: optional(count, "The side of a tile, in pixels"),
    width: optional(count, "The width that an image is edited at"),
    height: optional(count, "The height that an image is edited at"),
    area: defaulted(count, 2 ** 18, "The pixels that a large image is shrunk to"),
    ...runtimeFields,
  }),
  create: (options) => ({
    load: async (files) => (await import("./autoencoder/load.ts")).loadAutoencoder(options, files),
  }),
});
