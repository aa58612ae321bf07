// The rounds that `sliding-picard` saves, and how a round of `picard` grows with its midpoints. The MNIST U-Net is
// included if HALFSTEP_DATA names the folder that holds it, and adds about five minutes.
import { readFileSync } from "node:fs";
import process from "node:process";
import { threefry, toGaussians } from "../core/noise.ts";
import { digits } from "../hosts/digits.ts";
import { localFiles } from "../hosts/files.ts";
import {
  adams,
  discrete,
  dpmSolver,
  exponential,
  gaussianMixture,
  karras,
  onnx,
  picard,
  pipeline,
  type Plugin,
  type Sampler,
  sigmas,
  slidingPicard,
  timesteps,
  unipc,
  type Values,
} from "../mod.ts";

/** The median distance from the fine solution that every method has to reach. */
export const TARGET_ERROR = 1e-3;
/** The steps that `sliding-picard` gets, if the model has that many. */
const SLIDING_STEPS = 64;
/** Its default tolerance, then looser ones. */
const TOLERANCES = [0.001, 0.002, 0.004, 0.008, 0.016];
const SEQUENTIAL = [adams(), unipc({ order: 3 }), dpmSolver({ order: 3 })];

/** A model to compare the methods on. */
export interface Subject {
  readonly name: string;
  readonly sampler: Sampler;
  readonly samples: number;
  /** The grids that a sequential solver may choose from, which share their ends. `sliding-picard` gets the first. */
  readonly grids: readonly ((steps: number) => Plugin<"scheduler">)[];
  /** The steps of the fine solution. */
  readonly mostSteps: number;
}

function continuous(name: string, score: Plugin<"score">, samples: number): Subject {
  const ends = { sigmaMax: 80, sigmaMin: 0.002 };
  const grids = [karras, exponential].map((spacing) => (steps: number) => spacing({ steps, ...ends }));
  return { name, sampler: pipeline({ score }), samples, grids, mostSteps: 400 };
}

function mixture(dimension: number, components: number, std: number): [string, Plugin<"score">] {
  const spread = dimension > 2 ? 1 : 2;
  const means = Array.from(
    { length: components },
    (_, k) => Array.from({ length: dimension }, (_, j) => spread * toGaussians(threefry([dimension, 0], k, j))[0]),
  );
  return [`d = ${dimension}, ${components} modes of width ${std}`, gaussianMixture({ means, stds: std })];
}

/** The models that need no outside file. */
export function subjects(samples: number): Subject[] {
  const scores = [mixture(2, 8, 0.1), mixture(16, 8, 1), mixture(64, 32, 0.05), ["digits", digits()] as const];
  return scores.map(([name, score]) => continuous(name, score, samples));
}

/** The U-Net in `data`. It has 58 useful timesteps, so its fine solution can be no finer. */
export function mnist(data: string, samples: number): Subject {
  const folder = `${data}/mnist-ddpm`;
  const { abars } = JSON.parse(readFileSync(`${folder}/diffusion_schedule.json`, "utf8"));
  const sampler = pipeline({
    process: discrete({ alphasCumprod: abars }),
    score: onnx({ model: "diffusion_unet.onnx", prediction: "noise" }),
  }, { files: localFiles(folder) });
  const even = (steps: number): Plugin<"scheduler"> =>
    timesteps({ values: Array.from({ length: steps }, (_, i) => Math.round(57 * (1 - i / (steps - 1)))) });
  return { name: "MNIST U-Net", sampler, samples, grids: [even], mostSteps: 58 };
}

/** Each sample's root mean square distance between two runs, in rising order. */
export function distances(a: Values, b: Values, samples: number): Float64Array {
  const [squares, width] = [new Float64Array(samples), a.length / samples];
  a.forEach((value, i) => squares[Math.floor(i / width)] += (value - b[i]) ** 2 / width);
  return squares.map(Math.sqrt).sort();
}

const median = (sorted: ArrayLike<number>): number => sorted[sorted.length >> 1];

/** A run's samples and cost, and their median distance from the fine solution. */
export interface Outcome {
  readonly data: Values;
  readonly error: number;
  readonly rounds: number;
  readonly evaluations: number;
}

/** Solves a model finely, and returns the function that runs a predictor from the same noise. */
export async function trial(
  { sampler, samples, grids, mostSteps }: Subject,
): Promise<(predictor: Plugin<"predictor">, scheduler?: Plugin<"scheduler">) => Promise<Outcome>> {
  const fine = await sampler.with({ predictor: adams(), scheduler: grids[0](mostSteps) }).sample({ samples, seed: 1 });
  return async (predictor, scheduler = grids[0](Math.min(SLIDING_STEPS, mostSteps))) => {
    const { data, report } = await sampler.with({ predictor, scheduler }).sample({ samples, seed: 1 });
    return { ...report, data, error: median(distances(data, fine.data, samples)) };
  };
}

/** The sequential solver that reaches the target in the fewest rounds, on any of the grids. */
export async function bestSequential(
  { grids }: Subject,
  run: Awaited<ReturnType<typeof trial>>,
): Promise<{ readonly type: string; readonly rounds: number }> {
  // Every count is tried, since the error does not fall steadily.
  for (let steps = 12;; steps++) {
    const found: { type: string; rounds: number }[] = [];
    for (const predictor of SEQUENTIAL) {
      for (const grid of grids) {
        const { error, rounds } = await run(predictor, grid(steps));
        if (error <= TARGET_ERROR) found.push({ type: predictor.type, rounds });
      }
    }
    if (found.length > 0) return found.reduce((a, b) => b.rounds < a.rounds ? b : a);
  }
}

/** The median rounds of a sample that runs alone, and so waits for no other. */
async function roundsAlone({ sampler, samples, grids, mostSteps }: Subject, tolerance: number): Promise<number> {
  const scheduler = grids[0](Math.min(SLIDING_STEPS, mostSteps));
  const alone = sampler.with({ predictor: slidingPicard({ tolerance }), scheduler });
  const rounds = new Int32Array(samples);
  for (let first = 0; first < samples; first++) rounds[first] = (await alone.sample({ first, seed: 1 })).report.rounds;
  return median(rounds.sort());
}

async function compareRounds(subject: Subject): Promise<Record<string, number | string>> {
  const run = await trial(subject);
  const [best, exact, usual] = [await bestSequential(subject, run), await run(adams()), await run(slidingPicard())];
  // The sequential solver's steps were cut to fit the target, so the tolerance gets the same chance.
  let loosest = TOLERANCES[0];
  for (const tolerance of TOLERANCES.slice(1)) {
    if ((await run(slidingPicard({ tolerance }))).error > TARGET_ERROR) break;
    loosest = tolerance;
  }
  return {
    sequential: `${best.rounds} (${best.type})`,
    alone: await roundsAlone(subject, TOLERANCES[0]),
    slowest: usual.rounds,
    evaluations: Math.round(usual.evaluations),
    error: usual.error.toExponential(1),
    "worst from adams": distances(usual.data, exact.data, subject.samples).at(-1)!.toExponential(1),
    loosest,
    "alone there": await roundsAlone(subject, loosest),
  };
}

async function benchRounds(): Promise<void> {
  console.log(`Rounds to a median error of ${TARGET_ERROR}`);
  const data = process.env.HALFSTEP_DATA;
  const table: Record<string, unknown> = {};
  for (const subject of [...subjects(128), ...data ? [mnist(data, 7)] : []]) {
    table[subject.name] = await compareRounds(subject).finally(subject.sampler.close);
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
