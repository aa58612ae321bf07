import * as z from "zod/mini";
import { defaulted, definePlugin, number, type PluginFactory } from "../../plugin.ts";
import { projection, squaredLength } from "./projection.ts";

/** The options of {@link apg}. */
export interface ApgOptions {
  /** How much to keep of the push along the conditional answer. Default 1; the paper takes 0. */
  readonly eta?: number;
  /** The greatest length of the push, before the scale, or 0 for no limit. Default 15. */
  readonly normThreshold?: number;
  /** The weight of the last call's push in this one's. Default 0; the paper takes about -0.5. */
  readonly momentum?: number;
}

/**
 * Adaptive projected guidance (Sadat, Hilliges and Weber, 2024). The push, conditional - negative, gains momentum, is cut
 * to a greatest length, and loses some of its part along the conditional answer, which is what saturates colours.
 *
 * It acts on the network's own output, with the defaults of diffusers' `AdaptiveProjectedGuidance`. Choose it for high
 * scales. Momentum needs a sequential predictor.
 */
export const apg: PluginFactory<"guider", ApgOptions> = definePlugin({
  role: "guider",
  type: "apg",
  summary: "Adaptive projected guidance: limits the push, and damps its part along the conditional answer",
  options: z.strictObject({
    eta: defaulted(z.number(), 1, "How much to keep of the push along the conditional answer"),
    normThreshold: defaulted(number({ min: 0 }), 15, "The greatest length of the push, or 0 for no limit"),
    momentum: defaulted(number({ min: -1, max: 1 }), 0, "The weight of the last call's push in this one's"),
  }),
  create: ({ eta, normThreshold, momentum }) => ({
    bind(ops) {
      const { map, sum, zip } = ops;
      const memory = momentum === 0 ? undefined : ops.memory('The "momentum" of the guider "apg"');
      return ({ conditional, negative, scale, query }) => {
        let push = sum([1, conditional], [-1, negative]);
        const last = memory?.get(query);
        if (last) push = sum([1, push], [momentum, last]);
        memory?.set(query, push);
        if (normThreshold > 0) {
          const excess = sum([1 / normThreshold, map("sqrt", squaredLength(ops, push))]);
          push = zip("divide", push, zip("max", excess, 1));
        }
        return sum([1, negative], [scale, push], [scale * (eta - 1), projection(ops, push, conditional)]);
      };
    },
  }),
});
