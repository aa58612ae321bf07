/**
 * Total variation distance of Langevin chains from the target N(0, I), in any dimension.
 *
 * Given its midpoints, a chain is linear and treats each coordinate alike, so its output is N(0, v I), as in gaussian.ts.
 * The library's own step finds v: a row holds the position or the velocity as weights on independent Gaussians, and each
 * of the step's draws gets a column of its own.
 */
import {
  counter,
  logConcave,
  type Plugin,
  referenceBackend,
  shenLee,
  ulmc,
  ulmcIntegrator,
  wasmBackend,
} from "../../mod.ts";
import { type Batch, type Landscape, type TargetPreset, type Toolkit, withToolkit, type Work } from "../../plugin.ts";
import { distanceOf, onDeviations } from "./gaussian.ts";
import { cheapest, type Experiment, type Trial } from "./search.ts";
import type { Setting } from "./setting.ts";

/** Two columns carry the covariance of position and velocity, and a step draws up to four Gaussians. */
const [CARRIED, COLUMNS] = [2, 6];
/** The target's curvature, as a corrector is told it. */
const CURVATURE = { lipschitz: 1, attained: true };

/** A quarter of the theorem's time, which is ample at a condition number of 1. */
const duration = ({ d, accuracy }: Setting): number => Math.log(20 * d / accuracy ** 2);

/** A method that draws no midpoints has one row, and so many steps that it needs f64. */
function runOf(draws: number): Parameters<typeof withToolkit>[0] {
  const backend = draws === 1 ? referenceBackend : wasmBackend();
  return { backend, noise: counter(), seed: 1, first: 0, samples: draws, width: COLUMNS, levels: [] };
}

function scoreOn({ sum }: Toolkit): (x: Batch) => Work<Batch> {
  // deno-lint-ignore require-yield
  return function* (x) {
    return sum([-1, x]);
  };
}

/** The variances that a column of deviations has after the corrector, if there is one. */
function* endVariances(toolkit: Toolkit, deviations: Batch, corrector?: Plugin<"corrector">): Work<number[]> {
  const context = { ...toolkit, ...CURVATURE, score: scoreOn(toolkit) };
  const corrected = corrector ? yield* onDeviations(corrector).correct(context, deviations) : deviations;
  return Array.from(yield* toolkit.read(corrected), (deviation) => deviation ** 2);
}

/** Rows with the same covariance as `x` and `v`, in the first two columns alone: its Cholesky factor. */
function* compress({ dot, read, samples, upload }: Toolkit, x: Batch, v: Batch): Work<{ x: Batch; v: Batch }> {
  const [xx, xv, vv] = [yield* read(dot(x, x)), yield* read(dot(x, v)), yield* read(dot(v, v))];
  const [position, velocity] = [new Float64Array(samples * COLUMNS), new Float64Array(samples * COLUMNS)];
  for (let row = 0; row < samples; row++) {
    position[row * COLUMNS] = Math.sqrt(xx[row]);
    velocity[row * COLUMNS] = xv[row] / Math.sqrt(xx[row]);
    velocity[row * COLUMNS + 1] = Math.sqrt(vv[row] - xv[row] ** 2 / xx[row]);
  }
  return { x: upload(position, COLUMNS), v: upload(velocity, COLUMNS) };
}

/** The variance that a chain from the mode ends with, for each of `draws` sets of midpoints, and its evaluations. */
export function chainVariances(
  { integrator, corrector }: { readonly integrator: Plugin<"integrator">; readonly corrector?: Plugin<"corrector"> },
  draws: number,
): Promise<{ variances: number[]; cost: number }> {
  const course = integrator.course({ dimension: 1, curvature: 1, duration: 1 });
  return withToolkit(runOf(draws), function* (toolkit) {
    const { dot, iterate, map, upload } = toolkit;
    const score = scoreOn(toolkit);
    const zero = upload(new Float64Array(draws * COLUMNS), COLUMNS);
    const { x } = yield* iterate({ x: zero, v: zero }, course.steps, function* (motion, index) {
      let column = CARRIED;
      const noise = (): Batch => {
        if (column === COLUMNS) throw new Error("The integrator draws more noise than there are columns for.");
        return upload(new Float64Array(COLUMNS).fill(1, column, ++column), COLUMNS);
      };
      const moved = yield* course.step({ ...toolkit, noise, score }, motion, index);
      return yield* compress(toolkit, moved.x, moved.v);
    });
    const cost = course.cost.evaluations + (corrector?.cost(CURVATURE).evaluations ?? 0);
    return { variances: yield* endVariances(toolkit, map("sqrt", dot(x, x)), corrector), cost };
  });
}

/** The evaluations that the theorem's settings come to. */
function presetCost({ d, accuracy }: Setting): number {
  const landscape: Landscape = { dimension: d, curvature: 1, duration: 1 };
  const { integrator, corrector } = (logConcave({ accuracy }) as TargetPreset).tune(landscape);
  return integrator!.course(landscape).cost.evaluations + corrector!.cost(CURVATURE).evaluations;
}

/** Evaluations to a total variation distance from a unit Gaussian, by the theorem's sampler and the one before it. */
export const logConcaveChains: Experiment = {
  title: "Log-concave: total variation",
  unit: "evaluations",
  accuracy: 0.01,
  duration,
  async measure(setting) {
    const [{ d, accuracy }, time] = [setting, duration(setting)];
    const search = (method: typeof shenLee, draws: number, corrector?: Plugin<"corrector">): Promise<Trial> =>
      cheapest(
        async (steps) => {
          const integrator = method({ steps, stepSize: time / steps });
          const { variances, cost } = await chainVariances({ integrator, corrector }, draws);
          return { cost, ...distanceOf({ ...setting, L: 1 }, variances) };
        },
        accuracy,
        { least: Math.ceil(time) },
      );
    const correctorOf = (steps: number): Plugin<"corrector"> => ulmc({ lipschitz: 1, duration: d ** (-1 / 18), steps });
    // The corrector may use half of the accuracy, as measured after an exact chain.
    const alone = await cheapest(
      async (steps) => {
        const variances = await withToolkit(
          runOf(1),
          (toolkit) => endVariances(toolkit, toolkit.upload([1], 1), correctorOf(steps)),
        );
        return { cost: steps, ...distanceOf({ ...setting, L: 1 }, variances) };
      },
      accuracy / 2,
      { confirm: true },
    );
    // So many sets of midpoints stand for the law of Shen and Lee's chain.
    const draws = 2 * Math.round(40 / accuracy);
    return {
      "ulmc alone": await search(ulmcIntegrator, 1),
      "shen-lee": await search(shenLee, draws),
      "shen-lee + ulmc": await search(shenLee, draws, correctorOf(alone.effort)),
      "log-concave preset, planned": { cost: presetCost(setting) },
    };
  },
};
