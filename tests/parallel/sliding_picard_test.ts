import { distances, subjects, TARGET_ERROR, trial } from "../../bench/parallel.ts";
import { digits } from "../../hosts/digits.ts";
import {
  adams,
  ddim,
  discrete,
  DivergenceError,
  dpmSolver,
  flow,
  functionScore,
  gaussianMixture,
  guidance,
  InputError,
  karras,
  ou,
  parallelUlmc,
  picard,
  pipeline,
  sigmas,
  slidingPicard,
  timesteps,
} from "../../mod.ts";
import {
  assert,
  assertAlmostEquals,
  assertClose,
  assertEquals,
  assertRejects,
  assertThrows,
} from "../support/assert.ts";
import { fitSlope, rmsDistance } from "../support/statistics.ts";
import { gaussianNetwork } from "../support/truth.ts";
import { CORNERS, eventsOf, exactPaths, GAUSSIAN, geometricGrid } from "./support.ts";

const sequentially = adams();

for (const subject of subjects(64)) {
  Deno.test(`sliding-picard reaches 1e-3 in under two thirds of the rounds of adams: ${subject.name}`, async () => {
    const run = await trial(subject);
    const { error, rounds } = await run(slidingPicard());
    assert(error <= TARGET_ERROR, `error ${error}`);
    const rival = await run(sequentially, subject.grids[0](Math.ceil(1.5 * rounds)));
    assert(rival.error > TARGET_ERROR, `${rounds} rounds against ${rival.rounds}`);
  });

  Deno.test(`every sample of sliding-picard ends within its tolerance: ${subject.name}`, async () => {
    const [sampler, samples] = [
      subject.sampler.with({ scheduler: subject.grids[0](32) }),
      subject.name === "digits" ? 64 : 400,
    ];
    const draw = async (predictor) => (await sampler.with({ predictor }).sample({ samples, seed: 1 })).data;
    const expected = await draw(sequentially);
    for (const [width, tolerance] of [[64, 1e-3], [8, 1e-3], [64, 1e-4]]) {
      const worst = distances(await draw(slidingPicard({ width, tolerance })), expected, samples).at(-1);
      assert(worst <= tolerance, `${worst} at width ${width}, past ${tolerance}`);
    }
  });
}

Deno.test("sliding-picard has its declared order, wherever it starts", async () => {
  const predictor = slidingPicard({ tolerance: 1e-13 });
  const counts = [32, 64, 128, 256];
  for (const [from, to] of [[80, 0.01], [5, 0.1], [0.8, 0.05]]) {
    const { start, end } = exactPaths(from, to, 8);
    const errors = await Promise.all(counts.map(async (steps) => {
      const sampler = pipeline({ score: GAUSSIAN, scheduler: geometricGrid(from, to, steps), predictor });
      return rmsDistance((await sampler.sample({ start, backend: "reference" })).data, end);
    }));
    assertAlmostEquals(-fitSlope(counts, errors), predictor.order, 0.15, `from ${from}:`);
  }
});

Deno.test("every width converges to the sequential solution, within the planned bounds", async () => {
  for (const [steps, window] of [[1, 1], [2, 2], [3, 3], [30, 30], [30, 7]]) {
    const base = pipeline({ score: CORNERS, scheduler: karras({ steps, window }), predictor: sequentially });
    const options = { samples: 12, backend: "reference" } as const;
    const expected = (await base.sample(options)).data;
    for (const width of [1, 2, 5, 64]) {
      for (const tolerance of [0, 1e-6, 1e9]) {
        const sampler = base.with({ predictor: slidingPicard({ width, tolerance }) });
        const [plan, { data, report }] = [await sampler.plan(), await sampler.sample(options)];
        if (tolerance < 1) assertClose(data, expected, { absolute: 10 * tolerance });
        for (const cost of ["rounds", "evaluations"] as const) {
          assert(report[cost] <= plan[cost] && report[cost] >= plan.least![cost], `${cost} at width ${width}`);
          if (tolerance > 1) assertEquals(report[cost], plan.least![cost]);
        }
      }
    }
  }
});

Deno.test("a sample does not depend on its batch, under any parallel method", async () => {
  const methods = [
    { predictor: slidingPicard() },
    // Narrow windows on a long grid, so that fast samples have to wait for slow ones.
    { predictor: slidingPicard({ width: 3 }), scheduler: karras({ steps: 80 }) },
    { predictor: picard(), corrector: parallelUlmc(), scheduler: karras({ steps: 12, window: 5 }) },
  ];
  for (const backend of ["reference", "wasm"] as const) {
    for (const roles of methods) {
      const sampler = pipeline({ score: CORNERS, ...roles });
      const whole = await sampler.sample({ samples: 15, backend });
      for (const batch of [1, 7]) {
        const { data, report } = await sampler.sample({ samples: 15, batch, backend });
        assertEquals([data, report.evaluations], [whole.data, whole.report.evaluations]);
      }
      assertEquals((await sampler.sample({ first: 11, samples: 4, backend })).data, whole.data.slice(33));
    }
  }
});

Deno.test("each sample keeps its own label, image and mask, under guidance", async () => {
  const score = guidance({ score: digits(), scale: 2 });
  const sampler = pipeline({ score, predictor: slidingPicard({ width: 12, tolerance: 1e-4 }) });
  const labels = [3, 8, 1];
  const image = labels.map((label) => Array.from({ length: 64 }, (_, j) => Math.sin(label * j) / 2 - 0.5));
  const mask = labels.map((label) => Array.from({ length: 64 }, (_, j) => j < 3 * label ? 0 : j < 30 ? 0.5 : 1));
  const options = { conditioning: { label: labels }, image, mask };
  const { data, report } = await sampler.sample(options);
  assertEquals((await sampler.sample({ ...options, batch: 1 })).data, data);
  const fine = await sampler.with({ predictor: dpmSolver({ order: 3 }), scheduler: karras({ steps: 400 }) })
    .sample(options);
  const error = rmsDistance(data, fine.data);
  assert(error < 5e-3 && report.rounds <= 20, `error ${error} in ${report.rounds} rounds`);
});

Deno.test("the parallel predictors run from pure noise to clean data, for every prediction", async () => {
  const { start, end } = exactPaths(Infinity, 0, 6);
  const scheduler = timesteps({ values: Array.from({ length: 60 }, (_, i) => (1 - i / 60) ** 1.5) });
  for (const prediction of ["flow", "v", "denoised"] as const) {
    const score = gaussianNetwork((t) => [1 - t, t], prediction, { width: 1 });
    for (const [predictor, absolute] of [[slidingPicard(), 2e-4], [picard({ midpoints: 32 }), 2e-2]] as const) {
      const { data } = await pipeline({ process: flow(), score, scheduler, predictor }).sample({ start });
      assertClose(data, end, { absolute }, `${predictor.type} on ${prediction}:`);
    }
  }
  for (const prediction of ["noise", "score"] as const) {
    const score = gaussianNetwork((t) => [Math.exp(-t), Math.sqrt(-Math.expm1(-2 * t))], prediction, { width: 1 });
    const sampler = pipeline({
      process: ou(),
      score,
      scheduler: geometricGrid(50, 0.01, 60),
      predictor: slidingPicard(),
    });
    assertClose((await sampler.sample({ start })).data, exactPaths(50, 0.01, 6).end, { absolute: 5e-4 }, prediction);
  }
});

Deno.test("a model with whole timesteps is asked about those alone, at the level that it has there", async () => {
  const kept = Array.from({ length: 200 }, (_, t) => Math.cos(1.5 * (t + 1) / 200) ** 2);
  const score = gaussianNetwork((t) => [Math.sqrt(kept[t]), Math.sqrt(1 - kept[t])], "noise", {
    width: 1,
    integerTime: true,
    seen: (time) => assert(time.every(Number.isInteger)),
  });
  for (const [predictor, absolute] of [[slidingPicard(), 2e-3], [picard(), 2e-2]] as const) {
    const sampler = pipeline({ process: discrete({ alphasCumprod: kept }), score, predictor });
    const { start, end } = exactPaths((await sampler.plan()).levels[0], 0, 6);
    assertClose((await sampler.sample({ start })).data, end, { absolute }, predictor.type);
  }
});

Deno.test("steps of very different lengths, and points as data, do no harm", async () => {
  const values = [1e9, 5, 4.999999, 4, 3, 2.4, 1.9, 1.8999999, 1.5, 1.2, 0.9, 0.7, 0.5, 0.35, 0.2, 0.1, 1e-9, 0];
  const { start, end } = exactPaths(1e9, 0, 6);
  const uneven = pipeline({ score: GAUSSIAN, scheduler: sigmas({ values }), predictor: slidingPicard() });
  const error = rmsDistance((await uneven.sample({ start })).data, end);
  const ofOrderOne = rmsDistance((await uneven.with({ predictor: ddim() }).sample({ start })).data, end);
  assert(error < ofOrderOne / 3, `${error} against ${ofOrderOne}`);
  const points = pipeline({ score: gaussianMixture({ means: [[-1], [2]], stds: 0 }), predictor: slidingPicard() });
  const { data } = await points.sample({ samples: 200 });
  assertClose(data.map((x) => Math.abs(x - 0.5)), data.map(() => 1.5), { absolute: 1e-3 });
});

Deno.test("sliding-picard previews every step in order, and shows each round's open nodes", async () => {
  const base = pipeline({ score: CORNERS, scheduler: karras({ steps: 20, window: 12 }), predictor: sequentially });
  const sampler = base.with({ predictor: slidingPicard({ width: 6, tolerance: 0 }) });
  const options = { samples: 3, previews: 1 };
  const previews = await eventsOf(sampler, "preview", options);
  assertEquals(previews.map(({ step }) => step), Array.from({ length: 21 }, (_, step) => step));
  assertEquals(previews, await eventsOf(base, "preview", options));
  const [shown, { report }] = [await eventsOf(sampler, "iterates", options), await sampler.sample(options)];
  assertEquals(shown.length, report.rounds);
  assertAlmostEquals(shown.reduce((rows, { samples }) => rows + samples.length, 0), 3 * report.evaluations);
});

Deno.test("sliding-picard stops on a model that explodes, and refuses bad options", async () => {
  const score = functionScore({ shape: [1], prediction: "denoised", evaluate: ({ x }) => x.map(() => 1e20) });
  const sampler = pipeline({ process: ou(), score, predictor: slidingPicard() });
  await assertRejects(() => sampler.sample(), DivergenceError, "step 1 of 32");
  assertThrows(() => slidingPicard({ width: 0 }), InputError, '"width" must be at least 1');
  assertThrows(() => slidingPicard({ tolerance: -1 }), InputError, '"tolerance" must be at least 0');
});
