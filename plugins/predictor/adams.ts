import * as z from "zod/mini";
import { defaulted, definePlugin, type PluginFactory, whole } from "../../plugin.ts";
import { nodesOf } from "./adams/nodes.ts";
import { lazyCross } from "./lazy_cross.ts";

/** The options of {@link adams}. */
export interface AdamsOptions {
  /** The order of convergence, from 1, which is `ddim`, to 4, the default. */
  readonly order?: number;
}

/**
 * Adams' predictor and corrector: a polynomial through the last denoised estimates predicts the next state, and the
 * estimate there corrects it at no further cost. The polynomial is in atan(level), so it holds from pure noise on, and it
 * loses degree by itself where the grid is too coarse for it.
 *
 * Order 1 to 4, one evaluation per step, and at order 4 one more per window. Choose it for a small error, at 25
 * evaluations or more. `sliding-picard` converges to the same samples in fewer rounds.
 */
export const adams: PluginFactory<"predictor", AdamsOptions> = definePlugin({
  role: "predictor",
  type: "adams",
  summary: "Adams' multistep predictor-corrector; order 1 to 4 at one evaluation per step",
  options: z.strictObject({ order: defaulted(whole({ min: 1, max: 4 }), 4, "The order of convergence") }),
  create: ({ order }) => ({
    order,
    cost({ levels }) {
      const nodes = nodesOf(levels, order).length;
      return { evaluations: nodes, rounds: nodes };
    },
    cross: lazyCross(async () => (await import("./adams/method.ts")).inOrder(order)),
  }),
});
