import {
  alphaAt,
  type Batch,
  ddimTerms,
  definePlugin,
  type NoOptions,
  type PluginFactory,
  stepwise,
} from "../../plugin.ts";
import { noiseOf } from "./multistep.ts";

/**
 * The gradient-estimation sampler (Permenter and Yuan, 2024): a DDIM step along twice the noise estimate, less the one
 * before. For y = x0 + r z and a step from r = a to r = b:
 *
 *     y' = y + (b - a) (2 z - z_before)
 *
 * Order 1, one evaluation per step: it overshoots by as much as DDIM falls short. Choose it for a workflow that names it.
 * On a flow model ComfyUI extrapolates the velocity in place of z, so there the two agree only as the steps grow.
 */
export const gradientEstimation: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "gradient-estimation",
  summary: "DDIM along an extrapolated noise estimate; order 1 at one evaluation per step",
  create: () =>
    stepwise<Batch>({
      order: 1,
      cost: 1,
      interiorOnly: true,
      *step(context, { x, from, to, memory: before }) {
        const denoised = yield* context.denoise(x, from);
        const [noise, stride] = [noiseOf(context, x, denoised, from), alphaAt(to) * (to - from)];
        const plain = ddimTerms(x, denoised, from, to);
        return {
          x: before ? context.sum(...plain, [stride, noise], [-stride, before]) : context.sum(...plain),
          memory: noise,
        };
      },
    }),
});
