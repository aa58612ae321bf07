// The rounds that `sliding-picard` saves, and how a round of `picard` grows with its midpoints.
import { threefry, toGaussians } from "../core/noise.ts";
import { digits } from "../hosts/digits.ts";
import { dpmSolver, gaussianMixture, karras, picard, pipeline, type Plugin, sigmas, slidingPicard } from "../mod.ts";

/** The median distance from the fine solution that every method has to reach. */
export const TARGET_ERROR = 1e-3;
/** The one grid that `sliding-picard` gets, whatever the model. */
const SLIDING_STEPS = 64;
const FINE_STEPS = 600;

function mixture(dimension: number, components: number, std: number): [string, Plugin<"score">] {
  const spread = dimension > 2 ? 1 : 2;
  const means = Array.from(
    { length: components },
    (_, k) => Array.from({ length: dimension }, (_, j) => spread * toGaussians(threefry([dimension, 0], k, j))[0]),
  );
  return [`d = ${dimension}, ${components} modes of width ${std}`, gaussianMixture({ means, stds: std })];
}

/** The models that the methods are compared on, by name. */
export function models(): [string, Plugin<"score">][] {
  return [
    mixture(2, 8, 0.1),
    mixture(2, 4, 0.5),
    mixture(16, 8, 0.3),
    mixture(16, 8, 1),
    mixture(64, 32, 0.05),
    mixture(256, 8, 0.3),
    ["digits", digits()],
  ];
}

/** What a method cost, and the median over samples of its root mean square distance from the fine solution. */
export interface Outcome {
  readonly error: number;
  readonly rounds: number;
  readonly evaluations: number;
}

/** Solves a model finely, and returns the function that runs a predictor from the same noise on a Karras grid. */
export async function trial(
  score: Plugin<"score">,
  samples: number,
): Promise<(predictor: Plugin<"predictor">, steps?: number) => Promise<Outcome>> {
  const sampler = pipeline({ score });
  const run = (predictor: Plugin<"predictor">, steps: number) =>
    sampler.with({ predictor, scheduler: karras({ steps }) }).sample({ samples, seed: 1 });
  const fine = (await run(dpmSolver({ order: 3 }), FINE_STEPS)).data;
  const width = fine.length / samples;
  return async (predictor, steps = SLIDING_STEPS) => {
    const { data, report: { rounds, evaluations } } = await run(predictor, steps);
    const squares = new Float64Array(samples);
    for (let i = 0; i < data.length; i++) squares[Math.floor(i / width)] += (data[i] - fine[i]) ** 2 / width;
    return { error: Math.sqrt(squares.sort()[samples >> 1]), rounds, evaluations };
  };
}

async function benchRounds(): Promise<void> {
  const samples = 256;
  console.log(`Rounds to an error of ${TARGET_ERROR}, for the slowest of ${samples} samples`);
  const table: Record<string, Record<string, number>> = {};
  for (const [name, score] of models()) {
    const run = await trial(score, samples);
    const fewestRounds = async (predictor: Plugin<"predictor">): Promise<number> => {
      // Every count is tried, since the error does not fall steadily.
      for (let steps = 8;; steps++) {
        const { error, rounds } = await run(predictor, steps);
        if (error <= TARGET_ERROR) return rounds;
      }
    };
    const { error, rounds, evaluations } = await run(slidingPicard());
    const [second, third] = [await fewestRounds(dpmSolver()), await fewestRounds(dpmSolver({ order: 3 }))];
    table[name] = {
      error: Number(error.toPrecision(2)),
      rounds,
      evaluations: Math.round(evaluations),
      "dpm-solver": second,
      ratio: Number((rounds / second).toFixed(2)),
      "order 3": third,
      "ratio to 3": Number((rounds / third).toFixed(2)),
      "width 1": await fewestRounds(slidingPicard({ width: 1 })),
    };
  }
  console.table(table);
}

async function benchRoundTime(): Promise<void> {
  const [name, score] = mixture(64, 8, 0.3);
  const scheduler = sigmas({ values: Array.from({ length: 9 }, (_, i) => 2 * 0.9 ** i) });
  async function secondsPerRound(midpoints: number): Promise<number> {
    const sampler = pipeline({ score, scheduler, predictor: picard({ midpoints, iterations: 3 }) });
    let best = Infinity;
    for (let repeat = 0; repeat < 9; repeat++) {
      const { seconds, rounds } = (await sampler.sample({ samples: 64 })).report;
      best = Math.min(best, seconds / rounds);
    }
    return best;
  }
  console.log(`A round of picard for 64 samples (${name}), best of 9`);
  for (const midpoints of [10, 100]) {
    const [few, many] = [await secondsPerRound(midpoints), await secondsPerRound(10 * midpoints)];
    console.log(
      `R = ${midpoints}: ${(1e3 * few).toFixed(3)} ms, R = ${10 * midpoints}: ${(1e3 * many).toFixed(3)} ms, ` +
        `${(many / few).toFixed(1)} times as long`,
    );
  }
}

/** Prints both benchmarks. */
export async function benchParallel(): Promise<void> {
  await benchRounds();
  await benchRoundTime();
}

if (import.meta.main) await benchParallel();
