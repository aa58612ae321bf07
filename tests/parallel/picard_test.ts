import {
  functionScore,
  gaussianMixture,
  InputError,
  karras,
  ou,
  parallel,
  picard,
  pipeline,
  randomizedMidpoint,
  windows,
} from "../../mod.ts";
import {
  assert,
  assertAlmostEquals,
  assertClose,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "../support/assert.ts";
import { fitSlope, ksCritical, ksDistance, rmsDistance } from "../support/statistics.ts";
import { UNEVEN, unevenCdf } from "../support/truth.ts";
import { CORNERS, eventsOf, exactPaths, GAUSSIAN, geometricGrid } from "./support.ts";

async function errorOf(midpoints: number, iterations: number, [from, to] = [1, 0.7]) {
  const { start, end } = exactPaths(from, to, 400);
  const predictor = picard({ midpoints, iterations });
  const { data, report } = await pipeline({ score: GAUSSIAN, scheduler: geometricGrid(from, to, 1), predictor })
    .sample({ start, backend: "reference" });
  return { error: rmsDistance(data, end), ...report };
}

Deno.test("picard's error falls as R^-1.5, in K + 2 rounds a step", async () => {
  const counts = [4, 8, 16, 32, 64, 128];
  const runs = await Promise.all(counts.map((midpoints) => errorOf(midpoints, 6)));
  assertAlmostEquals(fitSlope(counts, runs.map(({ error }) => error)), -1.5, 0.15);
  assertEquals(runs.map(({ rounds }) => rounds), counts.map(() => 8));
  assertEquals(runs.map(({ evaluations }) => evaluations), counts.map((midpoints) => 1 + 7 * midpoints));
});

Deno.test("picard with one midpoint and no iteration is the randomized midpoint", async () => {
  const sampler = pipeline({ score: CORNERS, predictor: picard({ midpoints: 1, iterations: 0 }) });
  const options = { samples: 20, seed: 3, backend: "reference" } as const;
  const expected = await sampler.with({ predictor: randomizedMidpoint() }).sample(options);
  assertClose((await sampler.sample(options)).data, expected.data, { absolute: 1e-11 });
});

Deno.test("picard warns of too few iterations when they are what limits it", async () => {
  const [short, enough] = [await errorOf(64, 0, [1, 0.4]), await errorOf(64, 6, [1, 0.4])];
  assert(short.error > 5 * enough.error, `${short.error} against ${enough.error}`);
  assertEquals(short.warnings.length, 1);
  assertStringIncludes(short.warnings[0], 'too few "iterations" (0)');
  assertEquals(enough.warnings, []);
  assertEquals((await pipeline({ score: CORNERS, predictor: picard() }).sample()).report.warnings, []);
});

Deno.test("a round is one call with a level per row, split only by the model's limit", async () => {
  async function calls(maxRows?: number) {
    const seen: number[] = [];
    const score = functionScore({
      shape: [1],
      prediction: "score",
      maxRows,
      evaluate({ x, time }) {
        seen.push(new Set(time).size);
        return x.map((value) => -value);
      },
    });
    const predictor = picard({ midpoints: 5, iterations: 1 });
    const { report } = await pipeline({ process: ou(), score, scheduler: geometricGrid(1, 0.8, 1), predictor })
      .sample({ samples: 3 });
    return [seen, report.rounds];
  }
  assertEquals(await calls(), [[1, 15, 15], 3]);
  assertEquals(await calls(10), [[1, 10, 5, 10, 5], 3]);
});

Deno.test("short steps take their share of the midpoints, as planned", async () => {
  // The steps are 1/4, 1/4, 1/8 and 1/16 long.
  const scheduler = windows({ start: 0.75, stop: 0.0625, step: 0.25 });
  const predictor = picard({ midpoints: 16, iterations: 1, fullStep: 0.25 });
  const sampler = pipeline({ score: GAUSSIAN, scheduler, predictor });
  const expected = 4 + 2 * (16 + 16 + 8 + 4);
  assertEquals([(await sampler.plan()).evaluations, (await sampler.sample()).report.evaluations], [expected, expected]);
});

Deno.test("picard shows its nodes before each parallel round", async () => {
  const predictor = picard({ midpoints: 4, iterations: 2 });
  const sampler = pipeline({ score: GAUSSIAN, scheduler: geometricGrid(1, 0.8, 1), predictor });
  const events = await eventsOf(sampler, "iterates", { samples: 2, previews: 1 });
  assertEquals(events.map(({ round, data }) => [round, data.length]), [[1, 8], [2, 8], [3, 8]]);
});

Deno.test("the batch shrinks as R grows, and a cost past the limits is refused with that cost", async () => {
  const plan = (midpoints: number) =>
    pipeline({ score: CORNERS, scheduler: karras({ steps: 51 }), predictor: picard({ midpoints }) })
      .plan({ samples: 1e6 });
  assertAlmostEquals((await plan(10)).batch / (await plan(100)).batch, 10, 0.5);
  await assertRejects(() => plan(1e6), InputError, "150,000,051 model evaluations");
  assertThrows(() => picard({ midpoints: 0 }), InputError, '"midpoints" must be at least 1');
  const costly = pipeline({ score: CORNERS, preset: parallel({ accuracy: 1e-4 }) });
  await assertRejects(() => costly.plan(), InputError, 'Use a larger "accuracy"');
});

Deno.test("the parallel preset has the theorem's settings", async () => {
  // T = ln 100, B = 4 T, and B sqrt(d) / accuracy = 184.2.
  const preset = parallel({ accuracy: 0.1, lipschitz: 4, secondMoment: 1 });
  const { plugins } = await pipeline({ score: GAUSSIAN, preset }).plan();
  assertEquals(plugins.predictor, { type: "picard", midpoints: 47, iterations: 6, fullStep: 1 / 16 });
  assertEquals(plugins.corrector, { type: "parallel-ulmc", lipschitz: 4, steps: 3, substeps: 185, iterations: 21 });
});

Deno.test("the parallel preset samples an uneven mixture", async () => {
  const sampler = pipeline({ score: gaussianMixture(UNEVEN), preset: parallel({ accuracy: 0.25 }) });
  const samples = 3000;
  const [plan, { data, report }] = [await sampler.plan(), await sampler.sample({ samples, seed: 2 })];
  assertEquals([report.evaluations, report.rounds, report.warnings], [plan.evaluations, plan.rounds, []]);
  const distance = ksDistance(data, unevenCdf(plan.levels.at(-1)));
  assert(distance < ksCritical(samples), `KS distance ${distance}`);
  // The test can fail: it tells these samples from the same law with a little more noise.
  assert(ksDistance(data, unevenCdf(0.6)) > ksCritical(samples));
});
