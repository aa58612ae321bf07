import { definePlugin, type NoOptions, type PluginFactory } from "../../plugin.ts";
import { squaredLength } from "./projection.ts";

/**
 * `cfg`, scaled back to the length of the conditional answer, so that guidance turns the network's output and does not
 * grow it. The length is that of the whole sample, where Qwen-Image and Lumina take each last axis by itself.
 *
 * Choose it when a high scale washes out or burns the picture. It has nothing to tune.
 */
export const norm: PluginFactory<"guider", NoOptions> = definePlugin({
  role: "guider",
  type: "norm",
  summary: "Classifier-free guidance, scaled back to the length of the conditional answer",
  create: () => ({
    bind: (ops) => ({ conditional, negative, scale }) => {
      const guided = ops.sum([scale, conditional], [1 - scale, negative]);
      const ratio = ops.zip("divide", squaredLength(ops, conditional), squaredLength(ops, guided));
      return ops.zip("multiply", guided, ops.map("sqrt", ratio));
    },
  }),
});
