import { definePlugin, type NoOptions, type PluginFactory } from "../../plugin.ts";

/**
 * CFG++ (Chung et al., 2024): a step goes to the guided estimate of the data, and puts back the negative answer's noise.
 * For a DDIM step from level a to b, that is exactly `cfg` at scale / (1 - b/a), which is what this computes. Any other
 * predictor gets the same scale in each step.
 *
 * Its scales run from 0 to about 1, and the same scale guides harder on a finer grid. Choose it with `ddim`.
 */
export const cfgPlusPlus: PluginFactory<"guider", NoOptions> = definePlugin({
  role: "guider",
  type: "cfg++",
  summary: "CFG++: guides the estimate of the data and keeps the negative noise; scales from 0 to 1",
  create: () => ({
    actsAtOne: true,
    bind: ({ perRow, stepAt, sum }) => ({ conditional, negative, scale, query }) => {
      const scales = perRow(query.levels, (level) => {
        const { from, to } = stepAt(level);
        return scale / (1 - to / from);
      });
      return sum([scales, conditional], [perRow(scales, (own) => 1 - own), negative]);
    },
  }),
});
