import * as z from "zod/mini";
import { definePlugin, type PluginFactory } from "../../plugin.ts";
import { advance, correctorStep, type UlmcOptions, ulmcOptions } from "./underdamped.ts";

/**
 * Underdamped Langevin Monte Carlo from a fresh velocity, with the score frozen over each step.
 *
 * The corrector of Chen et al. (2023) and of Gupta, Cai and Chen. One evaluation per step, 8 steps by default. Choose it
 * when the incoming law may be wrong, as after a late start; it does not improve a run that is already accurate.
 */
export const ulmc: PluginFactory<"corrector", UlmcOptions> = definePlugin({
  role: "corrector",
  type: "ulmc",
  summary: "Underdamped Langevin Monte Carlo at the end of each window",
  options: z.strictObject(ulmcOptions),
  create: (options) => ({
    cost: () => ({ evaluations: options.steps, rounds: options.steps }),
    *correct(context, x) {
      const step = correctorStep(context, options, options.steps);
      const end = yield* context.iterate(
        { x, v: context.noise("velocity", 0) },
        options.steps,
        function* (phase, index) {
          return advance(context, step, phase, yield* context.score(phase.x), index);
        },
      );
      return end.x;
    },
  }),
});
