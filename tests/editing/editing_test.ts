import { dpmSolver, flow, gaussianMixture, InputError, karras, pipeline, sigmas, ulmc } from "../../mod.ts";
import { assert, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { allPredictors, geometric, label } from "../support/samplers.ts";
import { gaussianFlow } from "../support/truth.ts";

const gaussian = gaussianMixture({ means: [[0.7, 0.7]], stds: 0.6 });
const IMAGE = [0.25, -1.5];

Deno.test("strength 0 returns the image itself, with no model call", async () => {
  const { data, report } = await pipeline({ score: gaussian }).sample({ image: IMAGE, strength: 0, samples: 2 });
  assertEquals([[...data], report.evaluations], [[...IMAGE, ...IMAGE], 0]);
});

Deno.test("strength is the share of the steps, and any above 0 takes one", async () => {
  for (const [steps, strength, expected] of [[1, 0.8, 1], [10, 0.01, 1], [10, 0.55, 5], [100, 0.29, 29], [10, 1, 10]]) {
    const sampler = pipeline({ score: gaussian, scheduler: karras({ steps, window: 4 }) });
    const run = { image: IMAGE, strength };
    assertEquals([(await sampler.plan(run)).steps, (await sampler.sample(run)).report.evaluations], [
      expected,
      expected,
    ]);
  }
});

Deno.test("an edit noises the image to its first level and follows the flow from there, with every predictor", async () => {
  const values = geometric(10, 0.1, 200);
  const z = [1, -0.5];
  const expected = IMAGE.map((x0, i) => gaussianFlow((x0 + z[i]) / Math.SQRT2, 1, 0.1, 0.7, 0.6));
  // With fresh noise the mean's distance from the data's shrinks at a rate set by the solver's noise scale: r^2 for the
  // reverse SDE, and less for er-sde.
  const meansUnder = (scale: (r: number) => number) => {
    const kept = geometric(1, 0.1, 2000).reduce(
      (kept, r, i, all) => i === 0 ? 1 : kept * (scale(r) / scale(all[i - 1])) ** (r * r / (0.36 + r * r)),
    );
    return IMAGE.map((x0, i) => (0.7 + (x0 + z[i] - 0.7) * kept) / Math.hypot(1, 0.1));
  };
  for (const predictor of allPredictors()) {
    // A consistency step treats the estimate as a sample, which no exact denoiser's is.
    if (predictor.type === "lcm") continue;
    const samples = predictor.stochastic ? 2000 : 1;
    const { data } = await pipeline({ score: gaussian, scheduler: sigmas({ values }), predictor })
      .sample({ image: IMAGE, strength: 0.5, start: z, samples });
    const mean = z.map((_, j) => data.reduce((total, x, i) => i % 2 === j ? total + x / samples : total, 0));
    const means = meansUnder((r) => predictor.type === "er-sde" ? r * (Math.exp(r ** 0.3) + 10) : r * r);
    assertClose(
      mean,
      predictor.stochastic ? means : expected,
      { absolute: predictor.stochastic ? 0.05 : 0.02 },
      label(predictor),
    );
  }
});

Deno.test("a multistep solver that enters midway has no history: it equals a run on the rest of the grid", async () => {
  const values = geometric(10, 0.1, 10);
  const on = (levels: number[]) =>
    pipeline({ score: gaussian, scheduler: sigmas({ values: levels }), predictor: dpmSolver({ order: 3 }) });
  const [midway, whole] = [
    await on(values).sample({ image: IMAGE, strength: 0.6 }),
    await on(values.slice(4)).sample({ image: IMAGE, strength: 1 }),
  ];
  assertEquals(midway.data, whole.data);
});

Deno.test("inpainting keeps the known values exactly and infers the rest from them, with every predictor", async () => {
  // Nearly all coordinates are known, and they say which of the two modes the last one belongs to.
  const score = gaussianMixture({ means: [Array(9).fill(-1), Array(9).fill(1)], stds: 0.1 });
  const image = [-1.03, 0.97, 1.01].map((value) => Array(9).fill(Math.fround(value)));
  const mask = [0, 0, 0, 0, 0, 0, 0, 0, 1];
  for (const predictor of allPredictors()) {
    for (const corrector of [undefined, ulmc()]) {
      const sampler = pipeline({
        process: flow(),
        score,
        scheduler: karras({ steps: 80, window: 20 }),
        predictor,
        corrector,
      });
      const { data } = await sampler.sample({ image, mask, seed: 1 });
      image.forEach((row, i) => assertEquals([...data.subarray(9 * i, 9 * i + 8)], row.slice(0, 8), label(predictor)));
      assertClose([data[8], data[17], data[26]], [-1, 1, 1], { absolute: 0.4 }, label(predictor));
      assertEquals((await sampler.sample({ image, mask, seed: 1, batch: 1 })).data, data, label(predictor));
    }
  }
});

Deno.test("a mask of one channel serves all channels, first or last", async () => {
  for (const shape of [[3, 5, 2], [5, 2, 3], [2, 5, 3]]) {
    const score = gaussianMixture({ means: [Array(30).fill(9)], stds: 0, shape });
    const mask = { data: [1, 0, 0, 0, 0, 0, 0, 0, 0, 1], shape: shape.filter((axis) => axis !== 3) };
    const { data } = await pipeline({ score }).sample({ image: Array(30).fill(0), mask });
    const painted = [...data.keys()].filter((i) => data[i] > 8);
    assertEquals(painted, shape[0] === 3 ? [0, 9, 10, 19, 20, 29] : [0, 1, 2, 27, 28, 29]);
    assert(data.every((value, i) => painted.includes(i) || value === 0));
  }
});

Deno.test("a wrong edit is refused", async () => {
  const refuses = (options, cause: string) =>
    assertRejects(() => pipeline({ score: gaussian }).sample(options), InputError, cause);
  await refuses({ mask: [0, 1] }, '"mask" needs an "image"');
  await refuses({ strength: 0.5 }, '"strength" needs an "image"');
  await refuses({ image: IMAGE, strength: 2 }, "at most 1");
  await refuses({ image: [1, 2, 3] }, '"image" must have shape [N, 2]');
  await refuses({ image: IMAGE, mask: [0, 255] }, "from 0 (keep) to 1 (paint), received 255");
});

Deno.test("a mask that selects nothing draws a warning", async () => {
  const sampler = pipeline({ score: gaussianMixture({ means: [[0, 0]], stds: 1 }) });
  for (const [mask, count] of [[[0, 0], 1], [[0, 1 / 255], 1], [[0, 1], 0]] as const) {
    const { report } = await sampler.sample({ image: [1, 1], mask });
    assertEquals(report.warnings.filter((line) => line.includes("selects nothing")).length, count);
  }
});
