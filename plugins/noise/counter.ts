import { definePlugin, noiseKey, type NoOptions, type PluginFactory } from "../../plugin.ts";

/**
 * Gaussians as a pure function of the seed, the sample, the purpose and the step, from Threefry (Salmon et al., 2011).
 * They are made on the back end, in any order. The default noise.
 */
export const counter: PluginFactory<"noise", NoOptions> = definePlugin({
  role: "noise",
  type: "counter",
  summary: "A pure function of the seed, the sample and the step, made on the back end",
  create: () => ({
    bind: (ops, { seed, first, samples, width }) => ({ purpose, phase, step }) => {
      const out = ops.allocate(samples, width);
      ops.kernels.noise(out, noiseKey(seed, purpose, phase, step), first);
      return out;
    },
  }),
});
