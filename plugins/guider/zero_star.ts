import * as z from "zod/mini";
import { defaulted, definePlugin, type PluginFactory, whole } from "../../plugin.ts";
import { projection } from "./projection.ts";

/** The options of {@link zeroStar}. */
export interface ZeroStarOptions {
  /** In this many first steps of the grid, the answer is zero. Default 1. */
  readonly zeroSteps?: number;
}

/**
 * CFG-Zero* (Fan et al., 2025): `cfg`, after the negative answer is scaled to lie as near the conditional one as it can.
 * In the first steps, where a flow model's velocity is least reliable, the answer is zero and the state stays put.
 *
 * It acts on the network's own output, as diffusers' `ClassifierFreeZeroStarGuidance` does. Choose it for a flow model;
 * for any other, a zero answer is a wrong one, so set `zeroSteps` to 0.
 */
export const zeroStar: PluginFactory<"guider", ZeroStarOptions> = definePlugin({
  role: "guider",
  type: "zero-star",
  summary: "CFG-Zero*, for flow models: fits the negative answer's scale, and skips the first steps",
  options: z.strictObject({
    zeroSteps: defaulted(whole({ min: 0 }), 1, "In this many first steps of the grid, the answer is zero"),
  }),
  create: ({ zeroSteps }) => ({
    actsAtOne: zeroSteps > 0,
    bind: (ops) => ({ conditional, negative, scale, query }) => {
      const guided = ops.sum([scale, conditional], [1 - scale, projection(ops, conditional, negative)]);
      return ops.sum([ops.perRow(query.levels, (level) => ops.stepAt(level).index < zeroSteps ? 0 : 1), guided]);
    },
  }),
});
