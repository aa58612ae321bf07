import { combineScores, definePlugin, pluginOption } from "@halfstep/diffusion/plugin";
import * as z from "zod";

/** Guides a model away from a weaker version of itself (Karras et al., 2024). */
export const autoguidance = definePlugin({
  role: "score",
  type: "autoguidance",
  summary: "Moves a model's answer away from that of a weaker one",
  options: z.strictObject({ strong: pluginOption("score"), weak: pluginOption("score"), scale: z.number().default(2) }),
  create: ({ strong, weak, scale }) =>
    combineScores([strong, weak], (ops, [good, poor]) => ops.sum([scale, good], [1 - scale, poor])),
});
