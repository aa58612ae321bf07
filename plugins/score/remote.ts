import { definePlugin, type PluginFactory } from "../../plugin.ts";
import { checkCredentials, type RemoteOptions, remoteOptions } from "./remote/options.ts";

export type { RemoteOptions };

/**
 * A model on another machine, over the Open Inference Protocol (KServe v2, Triton, `halfstep serve --inference`).
 *
 * Names, types and shapes come from the model's metadata, and inputs beyond the samples and the time are conditioning.
 * Tensors go as bytes where the server takes them, and as JSON elsewhere. A run waits out a reload or a restart. A
 * round costs one trip, so choose a predictor with few rounds, such as `sliding-picard`, when the server has capacity to spare.
 *
 * ```text
 * remote({ url: "https://models.example", model: "unet", prediction: "noise" })
 * ```
 */
export const remote: PluginFactory<"score", RemoteOptions> = definePlugin({
  role: "score",
  type: "remote",
  summary: "A model on another machine, over the Open Inference Protocol (KServe v2, Triton)",
  options: remoteOptions,
  create(options) {
    checkCredentials(options);
    return { load: async (files) => (await import("./remote/model.ts")).loadRemote(options, files) };
  },
});
