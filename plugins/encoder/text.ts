import * as z from "zod/mini";
import { definePlugin, fileOption, optional, type PluginFactory, required, whole } from "../../plugin.ts";
import { networkOption, runtimeFields } from "../onnx/options.ts";
import type { TextEncoderOptions } from "./text/options.ts";

export type { TextEncoderOptions };

/**
 * A CLIP or T5 text encoder in an ONNX file, with its tokenizer. A prompt is padded to a fixed length, and one that is
 * cut short draws a warning. The network is opened for the first prompt.
 *
 * ```text
 * textEncoder({ model: "t5.onnx", tokenizer: { "tokenizer.json": "tokenizer.json" }, length: 256 })
 * ```
 */
export const textEncoder: PluginFactory<"encoder", TextEncoderOptions> = definePlugin({
  role: "encoder",
  type: "text",
  summary: "A CLIP or T5 text encoder in an ONNX file",
  options: z.strictObject({
    model: required(networkOption, "The .onnx file"),
    tokenizer: required(z.record(z.string(), fileOption), "The tokenizer's files, by their usual names"),
    length: optional(whole({ min: 2, max: 2 ** 16 }), "The tokens in a prompt; 77 if left out"),
    outputs: optional(z.record(z.string(), z.string()), "The graph's output for each conditioning"),
    ...runtimeFields,
  }),
  create: (options) => ({ load: async (files) => (await import("./text/load.ts")).loadTextEncoder(options, files) }),
});
