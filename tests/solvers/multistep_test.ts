// What the kit's measure of order cannot tell: that each solver is the one that it is named for.
import {
  adams,
  ddim,
  ddpm,
  edm,
  erSde,
  functionScore,
  gaussianMixture,
  gradientEstimation,
  karras,
  pipeline,
  sigmas,
  stochasticMidpoint,
} from "../../mod.ts";
import { definePlugin } from "../../plugin.ts";
import { checkPlugin } from "../../testing/mod.ts";
import { assert, assertClose } from "../support/assert.ts";
import { ksCritical, ksDistance } from "../support/statistics.ts";
import { UNEVEN, unevenCdf } from "../support/truth.ts";

/** Runs from y = 1 along some levels, with `value` for every Gaussian. */
async function endOf(predictor, prediction, answer: (y: number, level: number) => number, levels: number[], value = 0) {
  const noise = definePlugin({
    role: "noise",
    type: "constant",
    summary: "The same value for every draw",
    create: () => ({ bind: (ops) => () => ops.upload([value], 1) }),
  })();
  const score = functionScore({ shape: [1], prediction, evaluate: ({ x, time }) => [answer(x[0], time[0])] });
  const sampler = pipeline({ process: edm(), score, predictor, noise, scheduler: sigmas({ values: levels }) });
  return (await sampler.sample({ start: [1 / Math.hypot(1, levels[0])], backend: "reference" })).data[0];
}

Deno.test("adams has each order that it offers, and at order 1 is ddim", async () => {
  for (const order of [1, 2, 3]) await checkPlugin(adams({ order }));
  const draw = async (predictor) =>
    (await pipeline({ score: gaussianMixture(UNEVEN), predictor }).sample({ samples: 8, backend: "reference" })).data;
  assertClose(await draw(adams({ order: 1 })), await draw(ddim()), { absolute: 1e-12 });
});

Deno.test("gradient-estimation steps along twice the noise estimate, less the one before", async () => {
  // With z = y r: y = 1 - 1 * 3 = -2, then -2 - 1.5 (2 * -4 - 3) = 14.5, and a plain last step gives 14.5 - 0.5 * 7.25.
  assertClose([await endOf(gradientEstimation(), "noise", (y, r) => y * r, [3, 2, 0.5, 0])], [10.875], {
    absolute: 1e-12,
  });
});

Deno.test("er-sde keeps and renews noise by the paper's scale, and is exact for a straight estimate", async () => {
  const scale = (r: number): number => r * (Math.exp(r ** 0.3) + 10);
  const kept = scale(2) / scale(5);
  const fresh = Math.sqrt(2 ** 2 - (5 * kept) ** 2);
  assertClose([await endOf(erSde(), "denoised", () => 0, [5, 2], 1)], [kept + fresh], { absolute: 1e-12 });

  // For an estimate D(r), y / scale gains the integral of D against 1 / scale. The first step is too short to count.
  let expected = 1 / scale(5);
  for (let r = 5; r > 1.00005; r -= 1e-4) expected += (r - 5e-5) * (1 / scale(r - 1e-4) - 1 / scale(r));
  const found = await endOf(erSde(), "denoised", (_, r) => r, [5, 4.9999, 3, 2, 1]);
  assertClose([found], [expected * scale(1)], { absolute: 1e-4 });
});

Deno.test("the second-order stochastic solvers draw a mixture at a cost where ddpm cannot", async () => {
  const samples = 20_000;
  const distance = async (predictor, steps) => {
    const sampler = pipeline({ score: gaussianMixture(UNEVEN), predictor, scheduler: karras({ steps }) });
    return ksDistance((await sampler.sample({ samples, seed: 1 })).data, unevenCdf());
  };
  for (const [predictor, steps] of [[stochasticMidpoint(), 32], [erSde(), 64]]) {
    const found = await distance(predictor, steps);
    assert(found < ksCritical(samples), `${predictor.type}: ${found}`);
  }
  assert(await distance(ddpm(), 64) > ksCritical(samples));
});
