/** Parts as diffusers saves them: a config.json, from which we build the graph, and weights in safetensors files. */
import { describe, InputError, type Repository } from "../../../plugin.ts";
import { ARCHITECTURES } from "../../architectures/catalog.ts";
import { findWeights, readCheckpoint } from "./checkpoint.ts";
import { exportAdvice, PICKLE, pickleRefusal } from "./conversions.ts";
import type { Json, Part, PartName, PartSource, Place } from "./part.ts";
import { readJson, within } from "./read_json.ts";
import { streamlined } from "./streamline/rewrites.ts";

/** The files of a part's weights. Without a variant the full ones are preferred, as diffusers prefers them. */
async function weightsOf(
  name: PartName,
  { repository, variant }: Place,
  folder: string,
): Promise<string[] | undefined> {
  const isText = name.startsWith("text_encoder");
  const stem = isText ? "model" : "diffusion_pytorch_model";
  for (const tried of new Set([variant, undefined, "fp16", "bf16"])) {
    const files = await findWeights(repository, folder, stem, tried);
    if (!files) continue;
    // A small part is often published in one variant only, but a U-Net in another is not the download that was meant.
    if (name !== "unet" || !variant || tried === variant) return files;
    throw new InputError(
      `${repository.name} has no "variant" ${describe(variant)}: it has ${within(folder, files[0])}.`,
    );
  }
  for (const ending of ["bin", `${variant ?? "fp16"}.bin`, "bin.index.json"]) {
    const path = within(folder, `${isText ? "pytorch_model" : stem}.${ending}`);
    if (await repository.size(path) !== undefined) {
      throw pickleRefusal(`${repository.name}/${path.replace(".index.json", "")}`, repository.name);
    }
  }
}

/** The Python class of a part. diffusers goes by model_index.json, but a config of a class that we lack is heeded too. */
async function classOf(repository: Repository, folder: string, config: Json): Promise<string> {
  const index = folder ? await readJson(repository, "model_index.json") : undefined;
  const names = [index?.[folder], config._class_name ?? config.architectures].flatMap((entry) => {
    const name = [entry].flat().at(-1);
    return typeof name === "string" ? name.replace(/^Flax/, "").replace(/^CLIPModel$/, "CLIPTextModel") : [];
  });
  return names.find((name) => !ARCHITECTURES.has(name)) ?? names[0] ?? "unnamed";
}

async function partIn(name: PartName, place: Place, folder: string, file?: string): Promise<Part | undefined> {
  const { repository, onCpu = false } = place;
  const files = file ? [file] : await weightsOf(name, place, folder);
  if (!files) return undefined;
  const configPath = within(folder, "config.json");
  const failure = `Cannot build a network from ${repository.name}/${configPath}`;
  const json = await readJson(repository, configPath);
  if (!json) throw new InputError(`${failure}: there is no such file, and ${files[0]} holds only the weights.`);

  const className = await classOf(repository, folder, json);
  const remedy = exportAdvice(repository.name, className);
  const architecture = await ARCHITECTURES.get(className)?.(name === "vae_encoder" ? "encoder" : "decoder");
  if (!architecture) {
    const known = [...ARCHITECTURES.keys()].join(", ");
    throw new InputError(`${failure}: its class is ${describe(className)}, and these are built: ${known}. ${remedy}`);
  }
  const blueprint = architecture(json, failure, remedy);
  const { model, locations, widens } = blueprint.build(await readCheckpoint(repository, folder, files), onCpu);
  return {
    config: { ...blueprint.config, _class_name: className },
    async fetch({ nativeCpu }) {
      const sources = await repository.fetch(locations.map((file) => within(folder, file)));
      const faster = nativeCpu &&
        await streamlined((offset, length) => Promise.resolve(model.subarray(offset, offset + length)), model.length);
      return {
        model: faster || model,
        widens,
        externalData: Object.fromEntries(locations.map((file, i) => [file, sources[i]])),
      };
    },
  };
}

/** Finds a part's safetensors. Its config and every tensor's name and shape are checked before anything is fetched. */
export const safetensorsPart: PartSource = async (name, place) => {
  const { path, repository } = place;
  if (path === undefined) {
    const part = await partIn(name, place, name.startsWith("vae_") ? "vae" : name);
    return part ?? (name === "unet" ? partIn(name, place, "") : undefined);
  }
  if (PICKLE.test(path)) throw pickleRefusal(`${repository.name}/${path}`, repository.name);
  const [, folder, file] = /^(?:(.*)\/)?([^/]+\.safetensors)$/.exec(path) ?? [];
  return file ? partIn(name, place, folder ?? "", file) : partIn(name, place, path);
};
