// Faults at the ends of a grid and on whole timesteps, for every predictor.
import * as fc from "fast-check";
import { discrete, dpmSolver, exponential, flow, InputError, karras, pipeline, sigmas, timesteps } from "../../mod.ts";
import { assert, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { allPredictors, label, pathPredictors } from "../support/samplers.ts";
import { gaussianFlow, gaussianNetwork, type Schedule } from "../support/truth.ts";

const scheduleOf = (process): Schedule => (time) => {
  const angle = Math.atan(process.levelAt(time));
  const scale = process.scaleAt?.(process.levelAt(time)) ?? 1;
  return [scale * Math.cos(angle), scale * Math.sin(angle)];
};
const spacings = fc.constantFrom("leading", "trailing", "linspace");
const predictors = fc.constantFrom(...allPredictors());
const START = [-1, 0.3, 1.2];

Deno.test("third order on 11 steps to clean data is finite and accurate", async () => {
  const process = flow();
  const score = gaussianNetwork(scheduleOf(process), "flow");
  const scheduler = karras({ steps: 11, sigmaMax: 10, sigmaMin: 0.02 });
  const { data } = await pipeline({ process, score, scheduler, predictor: dpmSolver({ order: 3 }) }).sample({
    start: START,
  });
  assertClose(data, START.map((x) => gaussianFlow(x, 10, 0, 0.7, 0.6)), { absolute: 0.1 });
});

for (const process of [flow(), discrete({ zeroTerminalSnr: true })]) {
  Deno.test(`every predictor starts from pure noise under ${process.type}, unless the model predicts noise`, async () => {
    const scheduler = timesteps({ steps: 100 });
    for (const predictor of allPredictors()) {
      // Steps next to pure noise are long in Ornstein-Uhlenbeck time, which one random midpoint resolves poorly.
      const tolerance = predictor.stochastic ? 2.5 : predictor.type === "randomized-midpoint" ? 0.3 : 0.1;
      const build = (prediction) =>
        pipeline({ process, score: gaussianNetwork(scheduleOf(process), prediction), scheduler, predictor });
      for (const prediction of ["v", "flow", "denoised"]) {
        const { data } = await build(prediction).sample({ start: START });
        const expected = predictor.stochastic ? [0.7, 0.7, 0.7] : START.map((z) => 0.7 + 0.6 * z);
        assertClose(
          data,
          expected,
          { absolute: tolerance },
          `${label(predictor)} ${prediction}`,
        );
      }
      for (const blind of ["noise", "score"]) await assertRejects(() => build(blind).plan(), InputError, "pure noise");
    }
  });
}

Deno.test("N steps asked for are N steps inside the table, for every N and spacing, or a refusal", () => {
  const process = discrete();
  for (const [spacing, offset] of [["leading", 0], ["leading", 1], ["trailing", 0], ["linspace", 0]] as const) {
    const refused: number[] = [];
    for (let steps = 1; steps <= 1001; steps++) {
      try {
        const { levels } = timesteps({ steps, spacing, offset }).grid({ process, range: process.range });
        const times = levels.slice(0, -1).map(process.timeAt);
        assertEquals(levels.at(-1), 0);
        assertEquals(times.length, steps);
        assert(times.every((time, i) => Number.isInteger(time) && time < (times[i - 1] ?? 1000) && time >= 0));
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        refused.push(steps);
      }
    }
    assertEquals(refused, offset ? [1000, 1001] : [1001], spacing);
  }
});

Deno.test("each step starts where the last ended, so a single data point is reached exactly", async () => {
  const process = discrete();
  const score = gaussianNetwork(scheduleOf(process), "noise", { std: 0, integerTime: true });
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 60 }), spacings, async (steps, spacing) => {
      const sampler = pipeline({ process, score, scheduler: timesteps({ steps, spacing }) });
      const { levels } = await sampler.plan();
      const z = (x: number, level: number) => (x * Math.hypot(1, level) - 0.7) / level;
      for await (const event of sampler.stream({ start: START, previews: 1, backend: "reference" })) {
        if (event.type !== "preview" || event.level === 0) continue;
        assertClose(event.data.map((x) => z(x, event.level)), START.map((x) => z(x, levels[0])), { absolute: 1e-6 });
      }
    }),
    { seed: 1, numRuns: 25, examples: [[13, "linspace"], [13, "trailing"]] },
  );
});

Deno.test("on a model with whole timesteps, any grid keeps its step count and asks only about those", async () => {
  const process = discrete({ schedule: "cosine", trainSteps: 60 });
  const schedulers = fc.constantFrom(karras, exponential, timesteps);
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 8, max: 60 }), schedulers, predictors, async (steps, scheduler, predictor) => {
      const seen = (time: Float64Array) =>
        assert(time.every((t) => Number.isInteger(t) && t >= 0 && t < 60), `${time}`);
      const score = gaussianNetwork(scheduleOf(process), "v", { integerTime: true, seen });
      const sampler = pipeline({ process, score, scheduler: scheduler({ steps }), predictor });
      const [plan, { data }] = [await sampler.plan(), await sampler.sample({ samples: 2 })];
      assertEquals(plan.steps, steps);
      assert(plan.levels.every((level, i) => i === 0 || level < plan.levels[i - 1]));
      assert(data.every(Number.isFinite));
    }),
    { seed: 2, numRuns: 80, examples: allPredictors().map((predictor) => [20, karras, predictor]) },
  );
});

Deno.test("at a random midpoint the state and an integer-time model agree on the level", async () => {
  // If they did not, a noise prediction would convert to a wrong estimate, unlike a denoised one.
  const process = discrete({ trainSteps: 100, betaEnd: 0.1 });
  for (const predictor of pathPredictors()) {
    const [a, b] = await Promise.all((["noise", "denoised"] as const).map((prediction) => {
      const score = gaussianNetwork(scheduleOf(process), prediction, { integerTime: true });
      return pipeline({ process, score, scheduler: timesteps({ steps: 20 }), predictor }).sample({
        samples: 5,
        backend: "reference",
      });
    }));
    assertClose(a.data, b.data, { absolute: 1e-9 }, label(predictor));
  }
});

Deno.test("a grid that the model cannot follow is refused", async () => {
  const process = discrete({ trainSteps: 60 });
  const score = gaussianNetwork(scheduleOf(process), "noise", { integerTime: true });
  const plan = (scheduler) => () => pipeline({ process, score, scheduler }).plan();
  await assertRejects(plan(karras({ steps: 61 })), InputError, "has only 60");
  await assertRejects(plan(sigmas({ values: [80, 0.5, 0] })), InputError, "but the process has");
  await assertRejects(plan(timesteps({ values: [60, 3] })), InputError, "Timestep 60 is outside");
});

Deno.test("levels that are pushed apart never rise above the first", async () => {
  const process = discrete({ schedule: "cosine", trainSteps: 60 });
  const score = gaussianNetwork(scheduleOf(process), "noise", { integerTime: true });
  const { levels } = await pipeline({ process, score, scheduler: karras({ steps: 32 }) }).plan();
  assertEquals(levels.slice(0, 3).map(process.timeAt), [58, 57, 56]);
});
