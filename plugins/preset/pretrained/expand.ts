/** From the preset's options to a pipeline: finds the model's family, and lets it assemble the plugins. */
import { describe, type Expansion, type Files, InputError, suggest } from "../../../plugin.ts";
import { torch } from "../../noise/torch.ts";
import { exportCommand } from "./conversions.ts";
import { flux } from "./families/flux.ts";
import { sd3 } from "./families/sd3.ts";
import { sdxl } from "./families/sdxl.ts";
import { latentConsistency, stableDiffusion } from "./families/stable_diffusion.ts";
import { ddim, ddpm } from "./families/unconditional.ts";
import type { Defaults, Family, PretrainedOptions, Task } from "./family.ts";
import { type Layout, openLayout } from "./layout.ts";
import type { Json } from "./part.ts";
import { publishedModel } from "./published.ts";
import { readJson } from "./read_json.ts";
import { recommendedFor } from "./well_known.ts";

/** Each family by its name, with the stem of its pipeline classes. */
const FAMILIES: Readonly<Record<string, readonly [Family, string]>> = {
  "stable-diffusion": [stableDiffusion, "StableDiffusion"],
  lcm: [latentConsistency, "LatentConsistencyModel"],
  sdxl: [sdxl, "StableDiffusionXL"],
  sd3: [sd3, "StableDiffusion3"],
  flux: [flux, "Flux"],
  ddpm: [ddpm, "DDPM"],
  ddim: [ddim, "DDIM"],
};

const PIPELINE_CLASS = /^(?:ORT|Onnx|Flax)?(.*?)(?:Img2Img|Inpaint)?(?:Onnx)?Pipeline(?:Legacy)?$/;

/** The family that a model's parts suggest, where it has no model_index.json. */
async function guessFamily(layout: Layout): Promise<Family> {
  const unet = await layout.find("unet");
  if (unet?.config._class_name === "UNet2DModel") return ddpm;
  if (unet && await layout.find("text_encoder_2")) return sdxl;
  if (unet) return (await layout.scheduler())?._class_name === "LCMScheduler" ? latentConsistency : stableDiffusion;
  const transformer = await layout.find("transformer");
  if (transformer) {
    const className = transformer.config._class_name;
    return (className ? className === "SD3Transformer2DModel" : await layout.find("text_encoder_3")) ? sd3 : flux;
  }
  throw new InputError(
    `${layout.repository.name} is not a diffusion pipeline: it has no model_index.json, and no "unet" or ` +
      '"transformer" folder with weights. Check the name and "variant", or say where its networks are in "parts".',
  );
}

async function familyOf({ family }: PretrainedOptions, index: Json, layout: Layout): Promise<Family> {
  const names = Object.keys(FAMILIES);
  if (typeof family === "object") return family;
  if (family !== undefined) {
    if (names.includes(family)) return FAMILIES[family][0];
    throw new InputError(`There is no "family" ${describe(family)}. ${suggest(family, names)}`);
  }
  const stem = PIPELINE_CLASS.exec(String(index._class_name ?? "Pipeline"))?.[1];
  if (stem === "" || stem === "Diffusion") return await guessFamily(layout);
  const known = Object.values(FAMILIES).find(([, classes]) => classes === stem);
  if (known) return known[0];
  const command = exportCommand(layout.repository.name, String([index.unet].flat().at(-1)));
  throw new InputError(
    `${layout.repository.name} is a ${describe(index._class_name)}, which no built-in family runs. Set "family" to ` +
      `one of ${names.join(", ")}, or to one of your own. If its networks are then refused, export them: ${command}`,
  );
}

/** The plugins that a published model stands for. */
export async function expand(given: PretrainedOptions, files: Files): Promise<Expansion> {
  const layout = await openLayout(given, files);
  const index = await readJson(layout.repository, "model_index.json") ?? {};
  const family = await familyOf(given, index, layout);
  const known = recommendedFor(given.model);
  const defaultsFor = (task: Task = "text-to-image"): Defaults =>
    [family.defaults, known].reduce<Defaults>(
      (all, layer) => ({ ...all, ...layer, ...task !== "text-to-image" && layer?.[task] }),
      family.defaults,
    );
  const usual = defaultsFor(given.task);
  const options = { ...given, steps: given.steps ?? usual.steps, guidance: given.guidance ?? usual.guidance };
  const strength = (masked: boolean): number => defaultsFor(masked ? "inpainting" : "image-to-image").strength;

  const warnings: string[] = [];
  const warn = (line: string): void => void warnings.push(line);
  const checked = Array.isArray(index.safety_checker)
    ? index.safety_checker[0]
    : await layout.repository.size("safety_checker/model.onnx");
  if (checked) {
    warn("This model comes with a safety checker, which halfstep does not run: nothing filters the pictures.");
  }
  const plugins = await family.assemble(
    publishedModel({ layout, index, options, side: known?.side, strength, warn }, files),
  );
  if (!plugins.encoder && given.guidance !== undefined) warn('"guidance" has no effect, as the model takes no prompt.');
  return { noise: torch(), ...plugins, warnings: [...warnings, ...plugins.warnings ?? []] };
}
