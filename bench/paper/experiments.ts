/** The experiments on diffusions. Each gives, for one setting, the least cost at which each sampler reaches an accuracy. */
import {
  type BackendName,
  dpmSolver,
  exponentialIntegrator,
  InputError,
  karras,
  parallel,
  parallelUlmc,
  picard,
  type Pipeline,
  pipeline,
  type Plugin,
  randomizedMidpoint,
  type Result,
  sequential,
  slidingPicard,
  ulmc,
} from "../../mod.ts";
import { gaussianFlow, gaussianTarget, gaussianTrial, onDeviations } from "./gaussian.ts";
import { cheapest, type Costs, type Experiment, type Trial } from "./search.ts";
import { instrument, paperGrid, type Setting, startTime } from "./setting.ts";
import { coupledDistance, transport, twoModes, twoModesFlow } from "./two_modes.ts";

const EULER = "exponential integrator";
const MIDPOINT = "randomized midpoint";
const BASELINE = "dpm-solver, karras grid";

/** The sets of midpoints that stand for the randomized midpoint's law, for a noise of about a tenth of the accuracy. */
function drawsFor(accuracy: number): number {
  return 2 * Math.round(40 / accuracy);
}

/** The default range of levels would leave a bias near the accuracy in the highest dimensions. */
function practicalGrid(steps: number): Plugin<"scheduler"> {
  return karras({ steps, sigmaMax: 200, sigmaMin: 0.001 });
}

async function planned(roles: Pipeline, unit: Experiment["unit"]): Promise<Costs[string]> {
  try {
    return { cost: (await pipeline(roles).plan())[unit] };
  } catch (error) {
    if (error instanceof InputError && error.message.includes("past the limit")) return undefined;
    throw error;
  }
}

/** Evaluations to a total variation distance on the Gaussian, with and without the corrector. */
export const onGaussian: Experiment = {
  title: "Gaussian: total variation",
  unit: "evaluations",
  accuracy: 0.01,
  duration: startTime,
  async measure(setting) {
    const { d, accuracy, L } = setting;
    const search = (roles: Pipeline, draws: number): Promise<Trial> =>
      cheapest(
        (steps) => gaussianTrial(setting, { ...roles, scheduler: paperGrid(setting, steps) }, draws),
        accuracy,
        { confirm: true },
      );
    const correctorOf = (steps: number): Plugin<"corrector"> =>
      onDeviations(ulmc({ lipschitz: L, duration: 1 / (Math.sqrt(L) * d ** (1 / 18)), steps }));
    // The corrector may use half of the accuracy, as measured after an exact predictor.
    const exact = { scheduler: paperGrid(setting, 1), predictor: gaussianFlow(L) };
    const alone = await cheapest(
      (n) => gaussianTrial(setting, { ...exact, corrector: correctorOf(n) }, 1),
      accuracy / 2,
    );
    const corrector = correctorOf(alone.effort);
    return {
      [EULER]: await search({ predictor: exponentialIntegrator() }, 1),
      [MIDPOINT]: await search({ predictor: randomizedMidpoint() }, drawsFor(accuracy)),
      [`${EULER} + ulmc`]: await search({ predictor: exponentialIntegrator(), corrector }, 1),
      [`${MIDPOINT} + ulmc`]: await search({ predictor: randomizedMidpoint(), corrector }, drawsFor(accuracy)),
      [BASELINE]: await cheapest(
        (steps) => gaussianTrial(setting, { scheduler: practicalGrid(steps), predictor: dpmSolver() }, 1),
        accuracy,
        { least: 4, confirm: true },
      ),
      "sequential preset, planned": await planned(
        { score: gaussianTarget(d, L), preset: sequential({ accuracy }) },
        "evaluations",
      ),
    };
  },
};

/** Runs on the target with two modes a coordinate, in all `d` dimensions, measured against exact samples. */
async function coupledRuns({ d, L }: Setting, fewest: number, backend: BackendName, unit: Experiment["unit"]): Promise<{
  run(roles: Pipeline): Promise<Result>;
  trial(roles: Pipeline, truth?: Result["data"]): Promise<Trial>;
}> {
  const samples = Math.max(fewest, Math.ceil(1024 * fewest / d));
  const run = (roles: Pipeline): Promise<Result> =>
    pipeline({ ...roles, score: twoModes(d, L) }).sample({ samples, seed: 1, backend });
  const still = instrument("predictor", "still", {
    ...twoModesFlow(L),
    // deno-lint-ignore require-yield
    *cross(_, x) {
      return x;
    },
  });
  const exact = transport(L, (await run({ predictor: still })).data, Infinity, 0);
  return {
    run,
    async trial(roles, truth = exact): Promise<Trial> {
      const { data, report } = await run(roles);
      return { cost: report[unit], ...coupledDistance(data, truth, samples) };
    },
  };
}

/** Evaluations to a Wasserstein distance on the target with two modes a coordinate. */
export const onTwoModes: Experiment = {
  title: "Two modes a coordinate: coupled W2",
  unit: "evaluations",
  accuracy: 0.02,
  duration: startTime,
  async measure(setting) {
    const { accuracy } = setting;
    // All of a sample's coordinates share its midpoints, so only more samples can average over those.
    const [fixed, random] = await Promise.all([2, 8].map((n) => coupledRuns(setting, n, "reference", "evaluations")));
    const onGrid = (runs: typeof fixed, predictor: Plugin<"predictor">): Promise<Trial> =>
      cheapest((steps) => runs.trial({ scheduler: paperGrid(setting, steps), predictor }), accuracy);
    return {
      [EULER]: await onGrid(fixed, exponentialIntegrator()),
      [MIDPOINT]: await onGrid(random, randomizedMidpoint()),
      [BASELINE]: await cheapest(
        (steps) => fixed.trial({ scheduler: practicalGrid(steps), predictor: dpmSolver() }),
        accuracy,
        { least: 4 },
      ),
    };
  },
};

/** The parallel theorem's steps in a window: the predictor's, and the corrector's. */
const [PREDICTOR_STEPS, CORRECTOR_STEPS] = [4, 3];
const MOST_ITERATIONS = 6;

/** The first of some settings, in order of cost, that is within `accuracy`. */
async function firstWithin<Setting>(
  settings: readonly Setting[],
  run: (setting: Setting) => Promise<Trial>,
  accuracy: number,
): Promise<Trial> {
  for (const setting of settings) {
    const trial = await run(setting);
    if (trial.distance <= accuracy) return trial;
  }
  throw new Error(`None of ${settings.length} settings reaches ${accuracy}.`);
}

/** Rounds to the same distance on the same target. */
export const inParallel: Experiment = {
  title: "Two modes, in parallel: coupled W2",
  unit: "rounds",
  accuracy: 0.02,
  duration: startTime,
  async measure(setting) {
    const { d, accuracy, L } = setting;
    const { run, trial } = await coupledRuns(setting, 2, "wasm", "rounds");
    const scheduler = paperGrid(setting, PREDICTOR_STEPS);
    const nodes = Math.max(4, Math.ceil(Math.sqrt(d) / 2));
    const predictorOf = (iterations: number): Plugin<"predictor"> => picard({ midpoints: nodes, iterations });
    const counts = Array.from({ length: MOST_ITERATIONS }, (_, k) => k);

    // A corrector moves samples off the flow. Its truth is the exact flow with sequential ULMC, on the same noise.
    const corrector = ulmc({ steps: CORRECTOR_STEPS * nodes });
    const { data: truth } = await run({ scheduler, predictor: twoModesFlow(L), corrector });
    const roundsOf = ([k, sweeps]: number[]): number => PREDICTOR_STEPS * k + CORRECTOR_STEPS * sweeps;
    const pairs = counts.flatMap((k) => counts.map((j) => [k, j + 1])).sort((a, b) => roundsOf(a) - roundsOf(b));
    const corrected = ([k, iterations]: number[]): Promise<Trial> =>
      trial({
        scheduler,
        predictor: predictorOf(k),
        corrector: parallelUlmc({ steps: CORRECTOR_STEPS, substeps: nodes, iterations }),
      }, truth);

    // The tolerance is per coordinate, and the accuracy is for all of them together.
    const sliding = slidingPicard({ tolerance: accuracy / Math.sqrt(d) / 2, width: 256 });
    return {
      picard: await firstWithin(counts, (k) => trial({ scheduler, predictor: predictorOf(k) }), accuracy),
      "picard + parallel-ulmc": await firstWithin(pairs, corrected, accuracy),
      "sliding-picard, karras grid": await firstWithin(
        [16, 32, 64, 128, 256],
        (steps) => trial({ scheduler: practicalGrid(steps), predictor: sliding }),
        accuracy,
      ),
      [BASELINE]: await cheapest(
        (steps) => trial({ scheduler: practicalGrid(steps), predictor: dpmSolver() }),
        accuracy,
        { least: 4 },
      ),
      "parallel preset, planned": await planned({ score: twoModes(d, L), preset: parallel({ accuracy }) }, "rounds"),
    };
  },
};
