import { definePlugin, type Integrator, type PluginFactory } from "../../plugin.ts";
import { advance, underdampedStep } from "../corrector/underdamped.ts";
import { type IntegratorOptions, integratorOptions, pace } from "./pace.ts";

/**
 * Underdamped Langevin Monte Carlo, with the score frozen over each step (Cheng et al., 2018). Its type is `ulmc`.
 *
 * Order 1, one evaluation per step. It is the baseline that `shen-lee` improves on; choose it to compare the two.
 */
export const ulmcIntegrator: PluginFactory<"integrator", IntegratorOptions> = definePlugin({
  role: "integrator",
  type: "ulmc",
  summary: "Underdamped Langevin Monte Carlo, the first-order baseline",
  options: integratorOptions,
  create: (options): Integrator => ({
    order: 1,
    course(landscape) {
      // The variance is inflated by about curvature h / 4.
      const course = pace(options, landscape, { advised: 0.04 / landscape.curvature, calls: 1 });
      const root = Math.sqrt(options.lipschitz);
      const weights = underdampedStep(2 * root, course.stepSize / root);
      return {
        ...course,
        *step(context, motion, index) {
          return advance(context, weights, motion, yield* context.score(motion.x), index);
        },
      };
    },
  }),
});
