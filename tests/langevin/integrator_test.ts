import * as Effect from "effect/Effect";
import type { Course, IntegratorContext } from "../../core/langevin.ts";
import { looseOps } from "../../core/run/toolkit.ts";
import {
  type Batch,
  gaussian,
  logConcave,
  parallelUlmc,
  type Pipeline,
  pipeline,
  referenceBackend,
  shenLee,
  ulmc,
  ulmcIntegrator,
} from "../../mod.ts";
import { assertAlmostEquals, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { assertMarginals, marginalsOf } from "./support.ts";

const [H, L, U] = [0.8, 2.5, 300.5 / 1024];
const [A, B] = [U * H, (1 - U) * H];
const SCORE = (x: number) => 0.7 - 1.3 * x;
const STEP = shenLee({ stepSize: H, lipschitz: L }).course({ dimension: 1, curvature: 1, duration: 10 }).step;

/** One step in one dimension at a fixed midpoint, with every noise 0 but the `pulse`-th. Gives [m, x', v']. */
function stepOnce(step: Course["step"], x: number, v: number, score = SCORE, pulse = -1): Promise<number[]> {
  return Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const kernels = yield* referenceBackend.open;
    const ops = looseOps(kernels, [1]);
    let [midpoint, draws] = [NaN, 0];
    const context: IntegratorContext = {
      ...ops,
      samples: 1,
      width: 1,
      noise: () => ops.upload([draws++ === pulse ? 1 : 0], 1),
      uniform: () => Float64Array.of(U),
      *score(at: Batch) {
        [midpoint] = yield* ops.read(at);
        return ops.upload([score(midpoint)], 1);
      },
    };
    const end = yield* step(context, { x: ops.upload([x], 1), v: ops.upload([v], 1) }, 0);
    return [midpoint, ...yield* ops.read(end.x), ...yield* ops.read(end.v)];
  })));
}

/** Solves x' = v, v' = force - 2 v numerically, so that no closed form is shared with the code under test. */
function flow(x: number, v: number, force: number, time: number): [number, number] {
  const count = 20_000;
  const dt = time / count;
  for (let i = 0; i < count; i++) {
    const halfway = v + dt / 2 * (force - 2 * v);
    [x, v] = [x + dt * halfway, v + dt * (force - 2 * halfway)];
  }
  return [x, v];
}

async function assertExactMidpoint(step: Course["step"]): Promise<void> {
  const [midpoint] = await stepOnce(step, 1.1, -0.9);
  assertAlmostEquals(midpoint, flow(1.1, -0.9, SCORE(1.1) / L, A)[0], 1e-9, "midpoint:");
}

/** The noiseless first line of the paper's listing, with a choice of its sign and of the time in its exponent. */
function listing(sign: number, time: number): Course["step"] {
  return function* ({ score, sum }, { x, v }) {
    const push = sign / (2 * L) * (A - (1 - Math.exp(-2 * A)) / 2);
    yield* score(sum([1, x], [(1 - Math.exp(-2 * time)) / 2, v], [push, yield* score(x)]));
    return { x, v };
  };
}

Deno.test("the Shen-Lee midpoint is the exact step under a frozen score", () => assertExactMidpoint(STEP));

Deno.test("that check passes the corrected listing, and fails under each misprint", async () => {
  await assertExactMidpoint(listing(1, A));
  await assertRejects(() => assertExactMidpoint(listing(-1, A)), Error, "midpoint:");
  await assertRejects(() => assertExactMidpoint(listing(1, B)), Error, "midpoint:");
});

Deno.test("a Shen-Lee step is free flight, with the whole step's impulse given at the midpoint", async () => {
  const [midpoint, ...end] = await stepOnce(STEP, 1.1, -0.9);
  const [x, v] = flow(1.1, -0.9, 0, A);
  assertClose(end, flow(x, v + H * SCORE(midpoint) / L, 0, B), { absolute: 1e-9 });
});

Deno.test("the noise at the midpoint and at the end lies on one Brownian path", async () => {
  const responses = await Promise.all([0, 1, 2, 3].map((pulse) => stepOnce(STEP, 0, 0, () => 0, pulse)));
  // What a unit of velocity that is given at time s adds to m, x' and v'.
  const moved = (time: number) => Math.max(0, (1 - Math.exp(-2 * time)) / 2);
  const kernel = (s: number) => [moved(A - s), moved(H - s), Math.exp(-2 * (H - s))];
  for (const [i, j] of [[0, 0], [0, 1], [0, 2], [1, 1], [1, 2], [2, 2]]) {
    let expected = 0;
    for (let cell = 0.5; cell < 4096; cell++) {
      const effect = kernel(H * cell / 4096);
      expected += 4 / L * effect[i] * effect[j] * H / 4096;
    }
    assertAlmostEquals(responses.reduce((total, r) => total + r[i] * r[j], 0), expected, 1e-6, `entry ${i}, ${j}:`);
  }
});

async function stationaryVariance(roles: Pipeline): Promise<number> {
  const { data } = await pipeline({ target: gaussian({ mean: Array(32).fill(0) }), ...roles })
    .sample({ samples: 40_000, seed: 1 });
  return (data as Float32Array).reduce((total, value) => total + value * value, 0) / data.length;
}

Deno.test("stationary variances on a unit Gaussian are the known ones", async () => {
  // The standard error is 0.0013. Shen-Lee's figures are fixed points of the step's map on second moments.
  assertAlmostEquals(await stationaryVariance({ integrator: shenLee({ stepSize: 1 }) }), 1.0205, 0.004);
  assertAlmostEquals(await stationaryVariance({ integrator: shenLee({ stepSize: 0.5 }) }), 1.0026, 0.004);
  assertAlmostEquals(await stationaryVariance({ integrator: ulmcIntegrator({ stepSize: 0.5 }) }), 1.14, 0.008);
  assertAlmostEquals(await stationaryVariance({ integrator: ulmcIntegrator({ stepSize: 0.25 }) }), 1.07, 0.008);
  assertAlmostEquals(await stationaryVariance({}), 1.0013, 0.004);
});

const target = gaussian({ mean: [1000, -0.002], covariance: [[400, 0.019], [0.019, 1e-6]] });
const truth = { mean: [1000, -0.002], sd: [20, 0.001] };

Deno.test("every integrator and corrector samples a skewed Gaussian, at the planned cost", async () => {
  const pipelines: Pipeline[] = [
    {},
    { integrator: ulmcIntegrator() },
    { integrator: shenLee({ lipschitz: 4 }) },
    { integrator: ulmcIntegrator({ lipschitz: 2 }) },
    { corrector: ulmc() },
    { corrector: parallelUlmc() },
    { preset: logConcave() },
  ];
  for (const roles of pipelines) {
    const sampler = pipeline({ target, ...roles });
    const [plan, result] = [await sampler.plan(), await sampler.sample({ samples: 8000, seed: 2 })];
    assertMarginals(result, truth, { mean: 0.05, sd: 0.04 });
    assertEquals(result.report.warnings, []);
    assertEquals([result.report.evaluations, result.report.rounds], [plan.evaluations, plan.rounds]);
  }
});

Deno.test("a corrector repairs a run that was too short", async () => {
  const short = pipeline({ target, integrator: shenLee({ stepSize: 0.1, steps: 1 }) });
  assertAlmostEquals(marginalsOf(await short.sample({ samples: 500 })).sd[0], 0, 2);
  const repaired = short.with({ corrector: ulmc({ duration: 8, steps: 160 }) });
  assertMarginals(await repaired.sample({ samples: 8000 }), truth, { mean: 0.05, sd: 0.04 });
});

Deno.test("the log-concave preset has the theorem's settings, and yields to a role that is given", async () => {
  const sampler = pipeline({ target: gaussian({ mean: Array(8).fill(3) }), preset: logConcave({ accuracy: 0.05 }) });
  const { plugins } = await sampler.plan();
  // 0.1357 / (2.378 * 1.7185), then 4 ln(64,000) / h, and 0.8909 / (0.05 / 2.670).
  assertAlmostEquals(plugins.integrator.stepSize as number, 0.03321, 1e-5);
  assertAlmostEquals(plugins.corrector.duration as number, 0.8909, 1e-4);
  assertEquals([plugins.integrator.steps, plugins.corrector.steps], [1334, 48]);
  assertEquals((await sampler.with({ integrator: shenLee({ steps: 30 }) }).plan()).evaluations, 60 + 48);
});

Deno.test("a step size or a count that is given is kept, and the other follows", async () => {
  const settled = async (options: { stepSize?: number; steps?: number }) =>
    (await pipeline({ target, integrator: shenLee(options) }).plan()).plugins.integrator;
  assertEquals(await settled({}), { type: "shen-lee", stepSize: 0.4, steps: 25 });
  assertEquals(await settled({ stepSize: 0.125 }), { type: "shen-lee", stepSize: 0.125, steps: 80 });
  assertEquals(await settled({ steps: 99 }), { type: "shen-lee", stepSize: 0.4, steps: 99 });
});
