import { gaussianMixture, InputError, ou, pipeline, sequential, ulmc, windows } from "../../mod.ts";
import { assert, assertAlmostEquals, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { ksCritical, ksDistance } from "../support/statistics.ts";
import { UNEVEN, unevenCdf } from "../support/truth.ts";

const SAMPLES = 20_000;
const score = gaussianMixture(UNEVEN);
const preset = sequential({ accuracy: 0.1, lipschitz: 4 });

async function distance(roles = {}) {
  const { data } = await pipeline({ score, preset, ...roles }).sample({ samples: SAMPLES, seed: 2 });
  return ksDistance(data, unevenCdf());
}

Deno.test("the sequential preset draws an uneven mixture", async () => {
  const found = await distance();
  assert(found < ksCritical(SAMPLES), `distance ${found}`);
});

Deno.test("the same test fails a sampler whose corrector is a tenth too hot", async () => {
  const inner = ulmc({ lipschitz: 4, duration: 0.5, steps: 40 });
  const correct = (context, x) =>
    inner.correct({ ...context, noise: (purpose, step) => context.sum([1.1, context.noise(purpose, step)]) }, x);
  const found = await distance({ corrector: { ...inner, correct } });
  assert(found > ksCritical(SAMPLES), `distance ${found}`);
});

Deno.test("the preset has the theorem's settings", async () => {
  const plan = await pipeline({ score, preset: sequential({ accuracy: 0.1, lipschitz: 4, secondMoment: 2 }) }).plan();
  const { start, stop, length, step } = plan.plugins.scheduler as Record<string, number>;
  assertClose([start, stop, length, step], [Math.log(200), 0.01 / 32, 0.25, 0.1 ** (2 / 3) / 4 ** (5 / 3)], {
    relative: 1e-12,
  });
  assertEquals(plan.plugins.corrector, { type: "ulmc", lipschitz: 4, duration: 0.5, steps: 40 });
  assertAlmostEquals(plan.evaluations, 1400, 20);
});

Deno.test("settings past the limits are refused with their cost", async () => {
  const costly = pipeline({ score, preset: sequential({ accuracy: 1e-9, lipschitz: 100 }) });
  await assertRejects(() => costly.plan(), InputError, "model evaluations per sample is past the limit");
});

Deno.test("a windows step is the least of the step, half the time and what is left, and the grid ends at stop", () => {
  const process = ou();
  const grid = windows({ start: 1, stop: 0.03, length: 0.5, step: 0.2 }).grid({ process, range: process.range });
  assertClose(grid.levels.map(process.timeAt), [1, 0.8, 0.6, 0.5, 0.3, 0.15, 0.075, 0.0375, 0.03], { relative: 1e-12 });
  assertEquals(grid.windows, [3, 5]);
});
