import * as z from "zod/mini";
import {
  definePlugin,
  number,
  optional,
  type PipelinePreset,
  type PluginFactory,
  required,
  stepsOption,
  whole,
} from "../../plugin.ts";
import { runtimeFields } from "../onnx/options.ts";
import type { Family, PretrainedOptions } from "./pretrained/family.ts";

export type { PretrainedOptions };

const name = z.string().check(z.minLength(1));
const pixels = whole({ min: 1, max: 2 ** 14 });
const elsewhere = z.strictObject({ model: name, revision: z.optional(name), path: z.optional(z.string()) });

/**
 * A published diffusers pipeline, in ONNX or safetensors files: Stable Diffusion 1 and 2, Turbo, LCM, SDXL, SD3, Flux,
 * or an unconditional model. It stands for an encoder, a guided score, the model's own scheduler, a codec and `torch`
 * noise, and a role that the pipeline names itself replaces any of them. It needs the `files` option.
 *
 * @example
 * ```ts
 * import { pipeline, pretrained } from "@halfstep/diffusion";
 * import { localFiles } from "@halfstep/diffusion/files";
 * const preset = pretrained({ model: "tests/fixtures/pipelines/sd", steps: 4 });
 * await pipeline({ preset }, { files: localFiles() }).sample({ prompt: "a red fox in the snow" });
 * ```
 */
export const pretrained: PluginFactory<"preset", PretrainedOptions> = definePlugin({
  role: "preset",
  type: "pretrained",
  summary: "A published diffusers pipeline, from a prompt to a picture",
  options: z.strictObject({
    model: required(name, "A folder, or owner/name on the hub"),
    revision: optional(name, "A branch, tag or commit"),
    variant: optional(name, "The variant of the weights, such as fp16"),
    steps: optional(stepsOption, "The number of steps"),
    guidance: optional(number({ min: 0 }), "diffusers' guidance_scale"),
    width: optional(pixels, "The picture's width"),
    height: optional(pixels, "The picture's height"),
    task: optional(
      z.enum(["text-to-image", "image-to-image", "inpainting"]),
      "Whose default steps and guidance to take",
    ),
    schedulerConfig: optional(z.record(z.string(), z.unknown()), "Keys laid over the scheduler's config"),
    parts: optional(z.record(z.string(), z.union([z.string(), elsewhere])), "Parts that are not in their usual places"),
    tinyDecoder: optional(name, "A TAESD model to decode with"),
    tile: optional(pixels, "The side of the tiles to decode in"),
    keepLoaded: optional(z.boolean(), "Whether all networks stay in memory, or only the running one"),
    family: optional(
      z.union([
        name,
        z.custom<Family>((value) => Object(value).assemble, "must be a Family").check(z.meta({ type: "object" })),
      ]),
      "The family, if the files do not tell",
    ),
    ...runtimeFields,
  }),
  create: (options): PipelinePreset => ({
    expand: async (files) => (await import("./pretrained/expand.ts")).expand(options, files),
  }),
});
