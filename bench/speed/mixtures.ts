// Whole runs on Gaussian mixtures.
import {
  dpmSolver,
  gaussianMixture,
  karras,
  picard,
  pipeline,
  randomizedMidpoint,
  type Sampler,
  ulmc,
} from "../../mod.ts";
import { contest, samplesOf } from "./contest.ts";
import { fixedGaussians } from "./draws.ts";
import { jaxLibrary, tensorflowLibrary } from "./libraries.ts";
import { plainMidpoint, plainMultistep, plainPicard } from "./plain.ts";
import { duration, type Outcome, race, ratioOf } from "./race.ts";
import { type Blobs, CORRECTIONS, WINDOW } from "./schedule.ts";
import { tensorMidpoint, tensorMultistep } from "./tensors.ts";

const STEPS = 32;

/** The dimension, the components, and a number of samples that keeps the slowest peer within about a second. */
export const SIZES: readonly (readonly [width: number, count: number, samples: number])[] = [
  [2, 4, 10_000],
  [3, 33, 2001],
  [7, 10, 3001],
  [2, 1000, 128],
  [33, 17, 501],
  [128, 4, 512],
  [129, 101, 101],
  [1024, 4, 64],
  [1024, 1000, 16],
];

/** Means from a unit Gaussian, as standardised data would have them. */
function blobsOf(width: number, count: number): Blobs {
  return { width, count, means: Float64Array.from(fixedGaussians(width * count, 0)), std: 0.3 };
}

function multistepSampler({ width, count, means, std }: Blobs, steps = STEPS): Sampler {
  const rows = { data: means, shape: [count, width] };
  const score = gaussianMixture({ means: rows, stds: std });
  return pipeline({ score, scheduler: karras({ steps, sigmaMax: 80 }), predictor: dpmSolver() });
}

function midpointSampler(blobs: Blobs, steps = STEPS): Sampler {
  return multistepSampler(blobs).with({
    scheduler: karras({ steps, sigmaMax: 80, window: WINDOW }),
    predictor: randomizedMidpoint(),
    corrector: ulmc({ steps: CORRECTIONS }),
  });
}

/** Each solver in its three forms. */
const SOLVERS = [
  { solver: "midpoint + ULMC", build: midpointSampler, plain: plainMidpoint, tensors: tensorMidpoint },
  { solver: "dpm-solver", build: multistepSampler, plain: plainMultistep, tensors: tensorMultistep },
] as const;

/** Every size under both solvers, with many samples or with one, against all three peers. */
export async function* mixtures(single: boolean): AsyncGenerator<Outcome> {
  const libraries = [await jaxLibrary(), await tensorflowLibrary()];
  for (const [width, count, many] of SIZES) {
    const [blobs, samples] = [blobsOf(width, count), single ? 1 : many];
    for (const { solver, build, plain, tensors } of SOLVERS) {
      const sampler = build(blobs);
      const { levels } = await sampler.plan();
      yield contest(`d = ${width}, ${count} components, ${solver}`, sampler, samples, {
        "plain loops": plain(blobs, levels, samples),
        ...Object.fromEntries(libraries.map((library) => [library.name, tensors(library, blobs, levels, samples)])),
      });
    }
  }
}

/** The Picard predictor against plain loops. */
export async function* picardRuns(): AsyncGenerator<Outcome> {
  const options = { midpoints: 8, iterations: 2 };
  for (const [width, count, many] of [[3, 10, 501], [128, 32, 32]]) {
    const blobs = blobsOf(width, count);
    const sampler = multistepSampler(blobs).with({ predictor: picard(options) });
    const { levels } = await sampler.plan();
    for (const samples of [many, 1]) {
      const peers = { "plain loops": plainPicard(blobs, levels, samples, options) };
      yield contest(`d = ${width}, ${count} components`, sampler, samples, peers);
    }
  }
}

/** halfstep against itself, on ten times the work. */
export async function* scaling(): AsyncGenerator<Outcome> {
  for (const base of [{ dimension: 3, samples: 5001, steps: STEPS }, { dimension: 100, samples: 500, steps: STEPS }]) {
    for (const { solver, build } of SOLVERS) {
      const sizes = ["samples", "steps", "dimension"] as const;
      const runs = [base, ...sizes.map((size) => ({ ...base, [size]: 10 * base[size] }))].map((run) => {
        const sampler = build(blobsOf(run.dimension, 16), run.steps);
        return () => sampler.sample({ samples: run.samples, backend: "wasm" });
      });
      const [small, ...large] = await race(runs);
      yield {
        name: `from d = ${base.dimension}, ${STEPS} steps, ${samplesOf(base.samples)}, ${solver}`,
        ours: duration(small),
        ratios: Object.fromEntries(sizes.map((size, i) => [`10x the ${size}`, ratioOf(large[i], small)])),
      };
    }
  }
}
