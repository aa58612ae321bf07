/** What a family is given to build with. */
import { definePlugin, describe, type Files, InputError, type Plugin, refusePast } from "../../../plugin.ts";
import { autoencoder } from "../../codec/autoencoder.ts";
import { checkSize, checkTile } from "../../codec/autoencoder/sizes.ts";
import { textEncoder } from "../../encoder/text.ts";
import { guidance } from "../../score/guidance.ts";
import { denoiserScore, embeddedScale, stateAxes } from "./denoiser.ts";
import type { Denoiser, DenoiserRecipe, PretrainedOptions, PublishedModel } from "./family.ts";
import { join } from "./join.ts";
import { latentSpace } from "./latent_space.ts";
import { absent, type FoundPart, type Layout } from "./layout.ts";
import type { Json, PartName } from "./part.ts";
import { schedule } from "./schedule.ts";
import { type AddStage, createStages, runsOnCpu } from "./stages.ts";

/** A model, and the options with their defaults filled in. */
export interface Setup {
  readonly layout: Layout;
  readonly index: Json;
  readonly options: PretrainedOptions & { readonly steps: number; readonly guidance: number };
  /** The side of a well-known model's pictures. */
  readonly side?: number;
  /** The strength of an edit that gives none. */
  strength(masked: boolean): number;
  warn(message: string): void;
}

type Size = Pick<PretrainedOptions, "width" | "height">;

async function need({ layout, options: { variant } }: Setup, name: PartName): Promise<FoundPart> {
  const part = await layout.find(name);
  if (part) return part;
  const file = variant ? `model_${variant}.onnx` : "model.onnx";
  throw absent(layout.repository, name, `${name}/${file}, nor weights for it in safetensors`);
}

/** The codec of a model that works on pixels. It only keeps them in range, as diffusers does. */
function pixelCodec(multiple: number): Plugin<"codec"> {
  const latentShape = (shape: readonly number[]): readonly number[] => {
    checkSize({ height: shape[1], width: shape[2] }, multiple);
    return shape;
  };
  const decode = (pixels: Float32Array | Float64Array): ArrayLike<number> =>
    pixels.map((value) => Math.max(-1, Math.min(1, value)));
  const create = () => ({ load: () => ({ decode, encode: (pixels: Float64Array) => pixels, latentShape }) });
  return definePlugin({ role: "codec", type: "pixels", summary: "Pixels from -1 to 1", create })();
}

/** What the sides of a U-Net's input must be multiples of, if that is known. */
function unetMultiple({ config, traced }: FoundPart, unconditional?: boolean): number | undefined {
  if (!traced && !unconditional) return 1;
  return Array.isArray(config.block_out_channels) ? 2 ** (config.block_out_channels.length - 1) : undefined;
}

/** Throws if the host's only run does not suit this kind of model. Returns the size that it asks for, if any. */
function sizeOfOnlyRun(files: Files, { unconditional }: DenoiserRecipe): Size | undefined {
  const { prompted, shape } = files.onlyRun?.() ?? {};
  if (prompted === false && !unconditional) throw new InputError('"prompt" is missing.');
  if (prompted && unconditional) throw new InputError('This model takes no prompt. Leave "prompt" out.');
  if (!shape) return undefined;
  if (shape.length === 3 && (unconditional || shape[0] === 3)) return { height: shape[1], width: shape[2] };
  throw new InputError(
    `"shape" is [${shape.join(", ")}], but this model makes [${unconditional ? "channels" : 3}, height, width].`,
  );
}

/** The picture's size. A graph that was exported with fixed sides makes no other, so a photo is fitted to those. */
function sizeWithin(axes: readonly (number | string)[], factor: number, asked: Size): Size {
  const [height, width] = (["height", "width"] as const).map((side, i) => {
    if (typeof axes[i] !== "number") return asked[side];
    const fixed = axes[i] * factor;
    if ((asked[side] ?? fixed) === fixed) return fixed;
    throw new InputError(
      `This model was exported with a fixed ${side} of ${fixed}, received ${asked[side]}. Leave "${side}" out.`,
    );
  });
  return { width, height };
}

async function denoiser(
  setup: Setup,
  files: Files,
  addStage: AddStage,
  name: PartName,
  recipe: DenoiserRecipe,
): Promise<Denoiser> {
  const { layout, options } = setup;
  const { tinyDecoder, task = "text-to-image", tile } = options;
  const part = await need(setup, name);
  const { config } = part;
  const open = addStage(name, part);
  const decoder = recipe.unconditional
    ? undefined
    : tinyDecoder
    ? await layout.find("vae_decoder", { model: tinyDecoder })
    : await need(setup, "vae_decoder");
  const findEncoder = async () => addStage("vae_encoder", await need(setup, "vae_encoder"));
  const openEncoder = decoder && task !== "text-to-image" ? await findEncoder() : undefined;
  const openDecoder = decoder && addStage("vae_decoder", decoder);
  // A tiny decoder says nothing of how the encoder's latents are scaled.
  const scaling = decoder && tinyDecoder ? await layout.autoencoderConfig() : decoder?.config;
  const space = decoder && latentSpace(decoder.config, scaling!, recipe);
  const factor = space?.factor ?? 1;
  const patch = recipe.patch ?? unetMultiple(part, recipe.unconditional);
  const multiple = patch && patch * factor;
  checkTile(tile, factor);
  // A transformer with a table of places has none beyond it.
  const longest = Number(config.pos_embed_max_size) * (multiple ?? factor) || Infinity;
  for (const size of [options, sizeOfOnlyRun(files, recipe) ?? options]) {
    checkSize(size, multiple ?? factor);
    const side = Math.max(size.width ?? 0, size.height ?? 0);
    refusePast(side, longest, "pixels along a side", "This model makes no larger picture.");
  }

  const opened = await open();
  try {
    const network = recipe.adapt?.(opened) ?? opened;
    const [, channels, ...fixed] = stateAxes(network);
    const { width, height } = sizeWithin(fixed, factor, options);
    const usual = [0, 1].map((axis) => {
      const stated = Array.isArray(config.sample_size) ? config.sample_size[axis] : config.sample_size;
      return Number(typeof fixed[axis] === "number" ? fixed[axis] : stated) * factor || (setup.side ?? recipe.side);
    });
    const shape = [space?.channels ?? Number(channels), (height ?? usual[0]) / factor, (width ?? usual[1]) / factor];
    // On a CPU two rows at once are no faster than one after the other, and take twice the memory.
    const score = denoiserScore(network, shape, space && runsOnCpu(options) ? 1 : 8);
    if (!space) return { score, codec: pixelCodec(multiple ?? 1), scale: {}, config };
    const scale = embeddedScale(network, options.guidance);
    const guided = !recipe.unguided && Object.keys(scale).length === 0;
    const codec = autoencoder({
      ...space,
      decoder: openDecoder!,
      encoder: openEncoder ?? (async () => await (await findEncoder())()),
      tiny: tinyDecoder !== undefined,
      area: usual[0] * usual[1],
      multiple,
      tile,
      width,
      height,
    });
    return { score: guidance({ score, scale: guided ? Math.max(1, options.guidance) : 1 }), codec, scale, config };
  } catch (error) {
    await opened.release();
    throw error;
  }
}

/** The means to make plugins of a model's parts. */
export function publishedModel(setup: Setup, files: Files): PublishedModel {
  const { layout, index, options, strength, warn } = setup;
  const addStage = createStages(options, files);
  return {
    index,
    join,
    has: async (name) => await layout.find(name) !== undefined,
    denoiser: (name, recipe) => denoiser(setup, files, addStage, name, recipe),
    async textEncoder(name, outputs, length) {
      const part = await need(setup, name);
      const tokenizer = await layout.tokenizer(name.replace("text_encoder", "tokenizer"));
      length ??= Number(part.config.max_position_embeddings ?? 77);
      const encoder = textEncoder({ model: addStage(name, part), tokenizer, outputs, length });
      // This only reads the tokenizer, whose faults are better found before the download.
      await encoder.load(files);
      return encoder;
    },
    async schedule(recipe = {}) {
      const { schedulerConfig: overrides = {}, steps, parts } = options;
      const found = await layout.scheduler();
      // diffusers goes by the class in model_index.json, and some configs name another.
      const listed = !parts?.scheduler && Array.isArray(index.scheduler) && index.scheduler[1];
      const published = found && { ...found, _class_name: listed || found._class_name };
      const json = recipe.config ? recipe.config(published) : published;
      if (!json && !overrides._class_name || !found && parts?.scheduler) {
        throw absent(layout.repository, "scheduler", "scheduler/scheduler_config.json");
      }
      if (!found && !overrides._class_name) {
        warn(`The model has no scheduler config, so ${describe(json!._class_name)} runs with its family's usual one.`);
      }
      return await schedule({ ...recipe, json: json ?? {}, overrides, steps, strength }, files);
    },
  };
}
