import { definePlugin, type PluginFactory, type ScorePreset } from "../../plugin.ts";
import { parallelUlmc } from "../corrector/parallel_ulmc.ts";
import { picard } from "../predictor/picard.ts";
import { windows } from "../scheduler/windows.ts";
import { refuseCost, roundUp, type TheoremOptions, theoremOptions, theoremSetting } from "./theorem.ts";

/** The predictor's steps in a window of length 1 / L. */
const PREDICTOR_STEPS = 4;
/** The corrector's steps of at most 1 / sqrt(8 L) in its time of 1 / sqrt(L). */
const CORRECTOR_STEPS = 3;

/**
 * The parallel sampler of Gupta, Cai and Chen: `picard` over `windows` of length 1 / L, with `parallel-ulmc` after each,
 * at the settings of their theorem. Its rounds grow only as a power of the logarithm of the dimension.
 *
 * Every hidden constant and log factor is set to 1, so these settings certify no bound. They are also costly: see `plan`.
 */
export const parallel: PluginFactory<"preset", TheoremOptions> = definePlugin({
  role: "preset",
  type: "parallel",
  summary: "The paper's parallel sampler, at its theorem's settings",
  options: theoremOptions,
  create: (options): ScorePreset => ({
    fill(setting) {
      const { d, L, lipschitz, start, stop } = theoremSetting(options, setting);
      // There are L T windows, and their errors add up.
      const fineness = L * start * Math.sqrt(d) / options.accuracy;
      const step = 1 / (PREDICTOR_STEPS * L);
      const [midpoints, iterations] = [roundUp(step * L * fineness), roundUp(Math.log(fineness))];
      const substeps = roundUp(fineness);
      const sweeps = roundUp(4 * Math.log(substeps));

      const perWindow = PREDICTOR_STEPS * midpoints * (iterations + 1) + CORRECTOR_STEPS * substeps * (sweeps - 1);
      refuseCost(L * start * perWindow, Math.max(start / step, CORRECTOR_STEPS * substeps));
      return {
        scheduler: windows({ start, stop, length: 1 / L, step }),
        predictor: picard({ midpoints, iterations, fullStep: step }),
        corrector: parallelUlmc({ lipschitz, steps: CORRECTOR_STEPS, substeps, iterations: sweeps }),
      };
    },
  }),
});
