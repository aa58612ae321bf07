import * as z from "zod/mini";
import {
  defaulted,
  definePlugin,
  LIMITS,
  number,
  type PluginFactory,
  refusePast,
  type TargetPreset,
} from "../../plugin.ts";
import { ulmc } from "../corrector/ulmc.ts";
import { shenLee } from "../integrator/shen_lee.ts";
import { roundUp } from "./theorem.ts";

/** The options of {@link logConcave}. */
export interface LogConcaveOptions {
  /** The total variation distance epsilon to aim for. Default 0.1. */
  readonly accuracy?: number;
}

/**
 * The log-concave sampler of Gupta, Cai and Chen: `shen-lee`, then the `ulmc` corrector, at their theorem's settings.
 *
 * They apply to the whitened target, with a strong convexity of 1 and the measured curvature as L. Those are estimates,
 * and every hidden constant is set to 1, so these settings certify no bound. They cost more than the defaults.
 */
export const logConcave: PluginFactory<"preset", LogConcaveOptions> = definePlugin({
  role: "preset",
  type: "log-concave",
  summary: "The paper's log-concave sampler, at its theorem's settings",
  options: z.strictObject({
    accuracy: defaulted(number({ above: 0, below: 1 }), 0.1, "The total variation distance to aim for"),
  }),
  create: ({ accuracy: eps }): TargetPreset => ({
    tune({ dimension: d, curvature: L }) {
      // The logarithm vanishes as d L / eps nears 1, which would make the step endless.
      const stepSize = eps ** (2 / 3) / (d ** (5 / 12) * Math.cbrt(L * Math.max(1, Math.log(d * L / eps))));
      const steps = roundUp(4 * L / stepSize * Math.log(20 * d * L / eps ** 2));
      const duration = 1 / (Math.sqrt(L) * d ** (1 / 18));
      const corrections = roundUp(duration / (eps / (d ** (17 / 36) * Math.sqrt(L))));
      refusePast(Math.max(steps, corrections), LIMITS.steps, "steps", 'Use a larger "accuracy", or no preset.');
      return {
        integrator: shenLee({ stepSize, steps, lipschitz: L }),
        corrector: ulmc({ lipschitz: L, duration, steps: corrections }),
      };
    },
  }),
});
