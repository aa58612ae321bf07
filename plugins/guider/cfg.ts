import { definePlugin, type NoOptions, type PluginFactory } from "../../plugin.ts";

/** Classifier-free guidance (Ho and Salimans, 2022): negative + scale (conditional - negative). The default guider. */
export const cfg: PluginFactory<"guider", NoOptions> = definePlugin({
  role: "guider",
  type: "cfg",
  summary: "Classifier-free guidance: moves from the negative answer past the conditional one",
  create: () => ({
    bind: (ops) => ({ conditional, negative, scale }) => ops.sum([scale, conditional], [1 - scale, negative]),
  }),
});
