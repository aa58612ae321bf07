import { definePlugin, type PluginFactory, type ScorePreset } from "../../plugin.ts";
import { ulmc } from "../corrector/ulmc.ts";
import { randomizedMidpoint } from "../predictor/randomized_midpoint.ts";
import { windows } from "../scheduler/windows.ts";
import { refuseCost, roundUp, type TheoremOptions, theoremOptions, theoremSetting } from "./theorem.ts";

/**
 * The sequential sampler of Gupta, Cai and Chen: `randomized-midpoint` over `windows` of length 1 / L, with `ulmc` after
 * each, at the settings of their theorem.
 *
 * Every hidden constant and log factor is set to 1, so these settings certify no bound. They are also costly: see `plan`.
 */
export const sequential: PluginFactory<"preset", TheoremOptions> = definePlugin({
  role: "preset",
  type: "sequential",
  summary: "The paper's sequential sampler, at its theorem's settings",
  options: theoremOptions,
  create: (options): ScorePreset => ({
    fill(setting) {
      const { d, L, lipschitz, start, stop } = theoremSetting(options, setting);
      const eps = options.accuracy;
      const step = Math.min(
        eps ** (1 / 2) / (d ** (1 / 3) * L ** (3 / 2)),
        eps ** (2 / 3) / (d ** (5 / 12) * L ** (5 / 3)),
      );
      const duration = 1 / (Math.sqrt(L) * d ** (1 / 18));
      const steps = roundUp(duration / (eps / (d ** (17 / 36) * L ** (3 / 2))));
      refuseCost(2 * start / step + start * L * steps, Math.max(start / step, steps));
      return {
        scheduler: windows({ start, stop, length: 1 / L, step }),
        predictor: randomizedMidpoint(),
        corrector: ulmc(lipschitz ? { lipschitz, duration, steps } : { steps }),
      };
    },
  }),
});
