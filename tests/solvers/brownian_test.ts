import {
  brownian,
  counter,
  ddim,
  ddpm,
  dpmSolver,
  erSde,
  gaussianMixture,
  karras,
  pipeline,
  referenceBackend,
  stochasticMidpoint,
} from "../../mod.ts";
import { distance } from "../../studies/fine.ts";
import { withToolkit } from "../../plugin.ts";
import { webgpuBackend } from "../../webgpu.ts";
import { assert, assertAlmostEquals, assertClose, assertEquals } from "../support/assert.ts";
import { testWithGpu } from "../support/gpu.ts";
import { covariance } from "../support/statistics.ts";

const score = gaussianMixture({ means: [[-1.5, 0], [1, 1], [0.5, -1]], stds: 0.5 });

/** The draws that `ask` requests of the toolkit's `noise`. */
function draws(ask, { levels = [] as number[], samples = 4, width = 3, noise = brownian() } = {}) {
  return withToolkit(
    { backend: referenceBackend, noise, seed: 3, first: 0, samples, width, levels },
    function* (toolkit) {
      const values = [];
      for (const batch of ask(toolkit.noise)) values.push(yield* toolkit.read(batch));
      return values;
    },
  );
}

Deno.test("the increments of two spans add up to that of both, as the motion in 1 / level^2 does", async () => {
  for (const [a, b, c] of [[Infinity, 80, 3], [7, 2, 0.01], [1.01, 1, 0.98], [1e-9, 9e-10, 1e-10]]) {
    const spans = [[a, b], [b, c], [a, c]];
    const [first, second, both] = await draws((noise) =>
      spans.map(([from, to]) => noise("diffusion", 0, 1, { from, to }))
    );
    const [p, q, whole] = spans.map(([from, to]) => Math.sqrt(to ** -2 - from ** -2));
    assertClose(first.map((z, i) => (p * z + q * second[i]) / whole), both, { absolute: 1e-4 }, `${a} to ${c}:`);
  }
});

Deno.test("steps get independent unit Gaussians, however long or short", async () => {
  const levels = [Infinity, 1e12, 3, 2.9, 2.9 - 1e-5, 2.9 - 1e-5 - 1e-12, 0.1, 0];
  const [samples, width] = [100, 50];
  const steps = await draws((noise) => levels.slice(1).map((_, step) => noise("diffusion", step)), {
    levels,
    samples,
    width,
  });
  steps.forEach((a, i) =>
    steps.forEach((b, j) =>
      assertAlmostEquals(covariance(a, b), i === j ? 1 : 0, 4 * Math.sqrt(2 / (samples * width)), `${i}, ${j}:`)
    )
  );
});

Deno.test("each sample may ask for a span of its own", async () => {
  const ends = Float64Array.of(1.9, 1, 2, 0.3);
  const [mixed, ...each] = await draws((noise) =>
    [ends, ...ends].map((to) => noise("diffusion", 0, 1, { from: 2, to }))
  );
  assertEquals(mixed, mixed.map((_, i) => each[Math.floor(i / 3)][i]));
});

Deno.test("all other draws are those of counter", async () => {
  const ask = (noise) => [noise("start", 0), noise("kick", 1)];
  assertEquals(await draws(ask, { levels: [3, 2, 1] }), await draws(ask, { levels: [3, 2, 1], noise: counter() }));
});

Deno.test("more steps of a stochastic predictor refine the same sample, in any batch", async () => {
  const run = { samples: 48, seed: 1 };
  // The median, since a path that runs along the border between two modes can end in either.
  const medianDistance = (a, b) => distance(a, b, run.samples).median;
  const sampler = (predictor, steps, noise = brownian()) =>
    pipeline({ score, predictor, noise, scheduler: karras({ steps }) });
  const draw = async (...roles) => (await sampler(...roles).sample(run)).data;
  for (const predictor of [ddpm(), ddim({ eta: 0.5 }), dpmSolver({ eta: 1 }), erSde(), stochasticMidpoint()]) {
    const coarse = await draw(predictor, 150);
    const apart = medianDistance(coarse, await draw(predictor, 400));
    assert(apart < 0.08, `${predictor.type}: ${apart}`);
    assertEquals((await sampler(predictor, 150).sample({ ...run, batch: 19 })).data, coarse);
  }
  assert(medianDistance(await draw(ddpm(), 150, counter()), await draw(ddpm(), 400, counter())) > 0.5);
  // Two methods for one equation converge to one sample.
  assert(medianDistance(await draw(ddpm(), 400), await draw(stochasticMidpoint(), 150)) < 0.08);
});

testWithGpu("the path is the same on WebGPU", async (device) => {
  const sampler = pipeline({ score, predictor: ddpm(), noise: brownian(), scheduler: karras({ steps: 8 }) });
  const { data } = await sampler.sample({ samples: 8, backend: webgpuBackend({ device }) });
  assertClose(data, (await sampler.sample({ samples: 8, backend: "reference" })).data, { absolute: 1e-4 });
});
