import * as z from "zod/mini";
import {
  definePlugin,
  fileOption,
  type FileSource,
  type Model,
  type PluginFactory,
  readSource,
  required,
} from "../../plugin.ts";
import { type MlpSettings, settingsSchema } from "./mlp/settings.ts";

/** The options of {@link mlp}. Those left out come from the JSON under the key `halfstep` in the file's metadata. */
export interface MlpOptions extends MlpSettings {
  /** A safetensors file, as `safetensors.torch.save_file(model.state_dict(), path)` writes it. */
  readonly weights: FileSource;
}

/**
 * A multilayer perceptron that runs on the back end itself, with no model runtime: a PyTorch `Sequential` of `Linear`
 * layers and one activation, applied to x, time features, a label and any `inputs`, side by side.
 * A class-conditional one takes the conditioning input `label`. Choose it for points, tables and tiny images; export
 * anything else to ONNX.
 *
 * ```text
 * mlp({ weights: "moons.safetensors", prediction: "flow", activation: "silu" })
 * ```
 */
export const mlp: PluginFactory<"score", MlpOptions> = definePlugin({
  role: "score",
  type: "mlp",
  summary: "A multilayer perceptron from a safetensors file, run on the back end itself",
  options: z.strictObject({ weights: required(fileOption, "A safetensors file"), ...settingsSchema.shape }),
  create: ({ weights, ...settings }) => ({
    async load(files): Promise<Model> {
      const { bytes, name } = await readSource(weights, files, "weights");
      return (await import("./mlp/model.ts")).loadMlp(bytes, name, settings);
    },
  }),
});
