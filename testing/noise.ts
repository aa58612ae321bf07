import { pipeline } from "../compose/pipeline.ts";
import type { Values } from "../core/backend.ts";
import type { Plugin } from "../core/plugin.ts";
import { withToolkit } from "../core/run/toolkit.ts";
import type { Sampler } from "../core/sampler.ts";
import { referenceBackend } from "../cpu/reference.ts";
import { ddpm } from "../plugins/predictor/ddpm.ts";
import { karras } from "../plugins/scheduler/karras.ts";
import { brief, type Check, type CheckOptions, expect, invarianceChecks } from "./check.ts";
import { ksCritical, ksDistance, normalCdf, unevenMixture } from "./laws.ts";

const SAMPLES = 2000;
const WIDTH = 2;

/** Each coordinate of the draws of a short stochastic run, by name. */
async function columnsOf(noise: Plugin<"noise">): Promise<[string, Values][]> {
  const setting = { seed: 5, first: 0, samples: SAMPLES, width: WIDTH, levels: [8, 2, 0.5, 0.1] };
  const columns: [string, Values][] = [];
  await withToolkit({ ...setting, noise, backend: referenceBackend }, function* (toolkit) {
    for (const [purpose, step] of [["start", 0], ["diffusion", 0], ["diffusion", 1], ["other", 1]] as const) {
      const values = yield* toolkit.read(toolkit.noise(purpose, step));
      for (let j = 0; j < WIDTH; j++) {
        columns.push([`coordinate ${j} of "${purpose}" at step ${step}`, values.filter((_, i) => i % WIDTH === j)]);
      }
    }
  });
  return columns;
}

/** The checks of a noise. */
export function noiseChecks(noise: Plugin<"noise">, options: CheckOptions): Check[] {
  const build = (): Sampler =>
    pipeline({ score: unevenMixture(3), scheduler: karras({ steps: 6 }), predictor: ddpm(), noise });
  return [
    {
      name: "law",
      advice: "the scale of the draws, and that each sample's index goes into its own.",
      async run(): Promise<string> {
        const columns = await columnsOf(noise);
        const distances = columns.map(([, values]) => ksDistance(values, (x) => normalCdf({ mean: 0, std: 1 }, x)));
        const worst = Math.max(...distances);
        const finding = `a Kolmogorov-Smirnov distance of ${brief(worst)} from a unit Gaussian`;
        expect(worst <= ksCritical(SAMPLES, 1e-4), `${columns[distances.indexOf(worst)]?.[0]} is at ${finding}`);
        return finding;
      },
    },
    {
      name: "independence",
      advice: "what a draw depends on. The seed, the purpose, the step and the coordinate must each change it.",
      async run(): Promise<string> {
        const columns = await columnsOf(noise);
        let worst = 0;
        for (const [i, [name, a]] of columns.entries()) {
          for (const [other, b] of columns.slice(0, i)) {
            const correlation = Math.abs(Array.from(a).reduce((total, value, k) => total + value * b[k], 0) / SAMPLES);
            expect(correlation < 4.5 / Math.sqrt(SAMPLES), `${name} and ${other} correlate by ${brief(correlation)}`);
            worst = Math.max(worst, correlation);
          }
        }
        const [one, two] = await Promise.all([1, 2].map((seed) => build().sample({ seed })));
        expect(one.data[0] !== two.data[0], "two seeds give the same sample");
        return `correlations are at most ${brief(worst)}`;
      },
    },
    ...invarianceChecks(build, options),
  ];
}
