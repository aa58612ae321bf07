// The wall time of `sliding-picard` and `dpm-solver` at equal error, on the digits model behind a loopback server.
import { digits } from "../hosts/digits.ts";
import { listen } from "../hosts/cli/listen.ts";
import { createHandler } from "../hosts/http/mod.ts";
import { dpmSolver, flow, heun, karras, type Pipeline, pipeline, remote, type Sampler, slidingPicard } from "../mod.ts";
import { rmsDistance } from "../tests/support/statistics.ts";

/** The last case has no latency to hide and enough samples to fill the CPU, so the extra evaluations only cost. */
const CASES = [
  { latency: 50, samples: 16, target: 1e-2 },
  { latency: 50, samples: 16, target: 3e-3 },
  { latency: 50, samples: 16, target: 1e-3 },
  { latency: 0, samples: 256, target: 1e-2 },
];
const SEED = 1;
const REPEATS = 3;

/** Step counts about 6% apart. */
const STEPS = [...new Set(Array.from({ length: 75 }, (_, i) => Math.round(6 * 1.06 ** i)))];

const RIVALS = {
  "dpm-solver": () => ([3, 2] as const).map((order) => dpmSolver({ order })),
  "sliding-picard": () => [1e-3, 3e-3, 1e-2].map((tolerance) => slidingPicard({ tolerance })),
};

/** One method's run against the remote model. */
interface RemoteRun {
  readonly setting: string;
  readonly rounds: number;
  readonly evaluations: number;
  /** The root mean square distance from the converged samples. */
  readonly error: number;
  readonly seconds: number;
}

/** Of these predictors, each with the fewest steps that reach the error, the one that takes the fewest rounds. */
async function tune(
  local: Sampler,
  predictors: readonly Pipeline["predictor"][],
  truth: ArrayLike<number>,
  { samples, target }: typeof CASES[number],
): Promise<Pipeline> {
  let best: { roles: Pipeline; rounds: number; steps: number } | undefined;
  for (const predictor of predictors) {
    for (const steps of STEPS) {
      // A tolerance that is too loose never gets there.
      if (best && steps > 1.5 * best.steps) break;
      const roles = { predictor, scheduler: karras({ steps }) };
      const { data, report: { rounds } } = await local.with(roles).sample({ samples, seed: SEED });
      if (rmsDistance(data, truth) > target) continue;
      if (!best || rounds < best.rounds) best = { roles, rounds, steps };
      break;
    }
  }
  if (!best) throw new Error(`No setting reaches an error of ${target}.`);
  return best.roles;
}

async function time(sampler: Sampler, samples: number, truth: ArrayLike<number>): Promise<RemoteRun> {
  const { plugins } = await sampler.plan();
  const runs = [];
  for (let i = 0; i < REPEATS; i++) {
    const began = performance.now();
    runs.push({ ...await sampler.sample({ samples, seed: SEED }), seconds: (performance.now() - began) / 1000 });
  }
  const { data, report: { rounds, evaluations }, seconds } = runs.sort((a, b) => a.seconds - b.seconds)[REPEATS >> 1];
  const options = Object.entries(plugins.predictor).slice(1).map((entry) => entry.join(" "));
  const setting = [`${plugins.scheduler.steps} steps`, ...options].join(", ");
  return { setting, rounds, evaluations, error: rmsDistance(data, truth), seconds };
}

/** Prints each case, and returns its runs with the ratio of their wall times. */
export async function benchRemote(): Promise<(typeof CASES[number] & { runs: RemoteRun[]; ratio: number })[]> {
  const local = pipeline({ score: digits() });
  const converged = local.with({ predictor: heun(), scheduler: karras({ steps: 1000 }) });
  const results = [];
  for (const setup of CASES) {
    const { latency, samples, target } = setup;
    const handler = createHandler({ samplers: { digits: local }, inference: true });
    const listener = await listen({
      ...handler,
      async fetch(request) {
        if (latency > 0) await new Promise((resolve) => setTimeout(resolve, latency));
        return handler.fetch(request);
      },
    });
    const far = pipeline({ process: flow(), score: remote({ url: listener.url, model: "digits" }) });
    const { data: truth } = await converged.sample({ samples, seed: SEED });
    console.log(`${latency} ms per call, ${samples} samples, error at most ${target}`);
    const runs: RemoteRun[] = [];
    for (const [name, predictors] of Object.entries(RIVALS)) {
      const run = await time(far.with(await tune(local, predictors(), truth, setup)), samples, truth);
      runs.push(run);
      console.log(
        `  ${name} (${run.setting}): ${run.rounds} rounds, ${run.evaluations.toFixed(0)} evaluations, ` +
          `error ${run.error.toExponential(1)}, ${run.seconds.toFixed(2)} s`,
      );
    }
    const ratio = runs[1].seconds / runs[0].seconds;
    console.log(`  sliding-picard takes ${ratio.toFixed(2)} of the time`);
    results.push({ ...setup, runs, ratio });
    await listener.close();
  }
  return results;
}

if (import.meta.main) await benchRemote();
