/** The order of a predictor, measured against the closed-form flow of Gaussian data. */
import * as Effect from "effect/Effect";
import type { Backend } from "../core/backend.ts";
import { referenceBackend } from "../cpu/reference.ts";
import { threefry, toUniform } from "../core/noise.ts";
import type { Plugin } from "../core/plugin.ts";
import type { Sampler } from "../core/sampler.ts";
import { pipeline } from "../compose/pipeline.ts";
import { sigmas } from "../plugins/scheduler/sigmas.ts";
import { gaussianMixture } from "../plugins/score/gaussian_mixture.ts";
import { noised, type Normal } from "./laws.ts";

/** Two widths, since for any one the leading error terms of some method cancel by chance. */
const DATA: readonly Normal[] = [{ mean: 0.7, std: 0.25 }, { mean: 0.7, std: 1.6 }];
const [FROM, TO] = [2, 0.2];

function crossing(predictor: Plugin<"predictor">, data: Normal, steps: number): Sampler {
  const values = Array.from({ length: steps + 1 }, (_, i) => FROM * (TO / FROM) ** (i / steps));
  return pipeline({
    score: gaussianMixture({ means: [data.mean], stds: data.std }),
    scheduler: sigmas({ values }),
    predictor,
  });
}

/** The root mean square distance from the exact paths. */
async function pathError(sampler: Sampler, from: Normal, to: Normal): Promise<number> {
  const units = Array.from({ length: 256 }, (_, i) => (i - 127.5) / 64);
  const { data } = await sampler.sample({ start: units.map((z) => from.mean + from.std * z), backend: "reference" });
  return Math.hypot(...units.map((z, i) => data[i] - to.mean - to.std * z)) / Math.sqrt(units.length);
}

/** Noise that is 0, except that each distinct draw is 1 for one sample of its own, from sample 2 on. */
function impulses(draws: Map<string, number>, mirrored: boolean): Backend {
  return {
    ...referenceBackend,
    open: Effect.map(referenceBackend.open, (kernels) => ({
      ...kernels,
      noise(out, key, first): void {
        if (!draws.has(key.join())) draws.set(key.join(), draws.size + 2);
        kernels.write(out, Array.from({ length: out.rows }, (_, row) => first + row === draws.get(key.join()) ? 1 : 0));
      },
      uniform(out, key): void {
        const u = toUniform(threefry(key, 0, 0)[0]);
        out.fill(mirrored ? 1 - u : u);
      },
    })),
  };
}

/**
 * The distance of the output's mean and deviation from the exact ones. On Gaussian data the output is linear in the
 * start and in each draw, so its responses to single impulses give its law with no sampling error.
 * Random times are drawn once and then mirrored: the mean of the two runs cancels most of what that one draw adds.
 */
async function lawError(sampler: Sampler, from: Normal, to: Normal): Promise<number> {
  const draws = new Map<string, number>();
  await sampler.sample({ start: [from.mean], backend: impulses(draws, false) });
  const start = Array.from({ length: draws.size + 2 }, (_, row) => from.mean + (row === 1 ? from.std : 0));
  let [meanError, stdError] = [0, 0];
  for (const mirrored of [false, true]) {
    const { data: [mean, ...responses] } = await sampler.sample({ start, backend: impulses(draws, mirrored) });
    meanError += (mean - to.mean) / 2;
    stdError += (Math.hypot(...responses.map((value) => value - mean)) - to.std) / 2;
  }
  return Math.hypot(meanError, stdError);
}

/** The errors at rising step counts, and the slope between the first and the last. */
export async function measureOrder(predictor: Plugin<"predictor">): Promise<{ order: number; errors: number[] }> {
  // High orders need fewer steps, to keep their errors above f64's rounding.
  const counts = predictor.order > 3 ? [32, 64, 128] : [64, 128, 256];
  const errors: number[] = [];
  const errorOf = predictor.stochastic ? lawError : pathError;
  for (const steps of counts) {
    const each = DATA.map((data) => errorOf(crossing(predictor, data, steps), noised(data, FROM), noised(data, TO)));
    errors.push(Math.hypot(...await Promise.all(each)));
  }
  return { order: Math.log(errors[0] / errors[2]) / Math.log(counts[2] / counts[0]), errors };
}
