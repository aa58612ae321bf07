import { definePlugin, leapsFromNoise, type NoOptions, ouTime, type PluginFactory, stepwise } from "../../plugin.ts";
import { needingNodes, ouNodes } from "./ou_nodes.ts";

/**
 * Evaluates the score at a uniformly random time within each step, which makes the step's integral unbiased. With h the
 * step in Ornstein-Uhlenbeck time and u drawn for each sample:
 *
 *     m  = e^(uh) x + (e^(uh) - 1) s(x, t)
 *     x' = e^h x + h e^((1 - u) h) s(m, t - uh)
 *
 * The sequential predictor of Gupta, Cai and Chen. Strong order 1.5, two evaluations per step. Choose it for the paper's
 * guarantee, which needs no smoothness in time; on a smooth network `dpm-solver` is far more accurate.
 */
export const randomizedMidpoint: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "randomized-midpoint",
  summary: "The paper's sequential predictor: the score at a random time in each step; order 1.5",
  create: () =>
    needingNodes(
      "randomized-midpoint",
      stepwise({
        order: 1.5,
        cost: 2,
        interiorOnly: true,
        unfit: leapsFromNoise,
        *step(context, { x, from, to, index }) {
          const { score, sum, uniform, weights } = context;
          const h = ouTime(from) - ouTime(to);
          // The draw's own variance is 0.24 of the noise's at h = 1, and 2.2 at h = 1.5.
          if (h > 1) context.warn('Steps this long make "randomized-midpoint" spread its samples. Take more steps.');
          const { levels, growth, gain } = ouNodes(context, from, to, uniform("midpoint", index));
          const midpoint = sum([growth, x], [gain, yield* score(x, from)]);
          const [whole, onScore] = [Math.exp(h), weights(x.rows)];
          for (let r = 0; r < x.rows; r++) onScore[r] = h * whole / growth[r];
          return sum([whole, x], [onScore, yield* score(midpoint, levels)]);
        },
      }),
    ),
});
