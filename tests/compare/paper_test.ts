import { inParallel, onGaussian, onTwoModes } from "../../bench/paper/experiments.ts";
import { onDeviations, outputVariances, totalVariation } from "../../bench/paper/gaussian.ts";
import { chainVariances, logConcaveChains } from "../../bench/paper/log_concave.ts";
import { cheapest, type Experiment, fitPower } from "../../bench/paper/search.ts";
import { transport } from "../../bench/paper/two_modes.ts";
import {
  gaussian,
  gaussianMixture,
  pipeline,
  randomizedMidpoint,
  shenLee,
  ulmc,
  ulmcIntegrator,
  windows,
} from "../../mod.ts";
import { assert, assertAlmostEquals, assertEquals } from "../support/assert.ts";
import { covariance, mean, normalCdf } from "../support/statistics.ts";

const SMALL = { d: 4, accuracy: 0.04, L: 4 };

Deno.test("total variation matches its closed form in 2 dimensions, and its normal limit in 4,096", () => {
  // In two dimensions the squared radius is exponential, and the densities cross at 2 v ln(v) / (v - 1).
  const v = 1.3;
  assertAlmostEquals(totalVariation(2, [v], [1]), v ** (-1 / (v - 1)) - v ** (-v / (v - 1)), 1e-4);
  const shift = Math.log(1.002) * Math.sqrt(4096 / 2);
  assertAlmostEquals(totalVariation(4096, [1.002], [1]), 2 * normalCdf(shift / 2) - 1, 1e-4);
  assertAlmostEquals(totalVariation(4096, [1, 2], [1]), 0.5, 1e-3);
});

Deno.test("the variances found from one coordinate are those of real samples in 4,096", async () => {
  const [d, samples] = [4096, 24];
  const roles = {
    scheduler: windows({ start: 2, stop: 0.1, length: 0.5, step: 0.5 }),
    predictor: randomizedMidpoint(),
  };
  const corrector = ulmc({ steps: 2, duration: 0.6 });
  const { variances } = await outputVariances(4, { ...roles, corrector: onDeviations(corrector) }, samples);
  const { data } = await pipeline({
    ...roles,
    corrector,
    score: gaussianMixture({ means: [Array(d).fill(0)], stds: 0.5 }),
  }).sample({ samples, seed: 1 });
  // A sample has the same midpoints in any dimension, so each can be checked on its own.
  const ratios = variances.map((variance, i) => mean(data.slice(i * d, (i + 1) * d).map((x) => x * x)) / variance);
  const error = Math.sqrt(2 / d);
  assertAlmostEquals(mean(ratios), 1, 4 * error / Math.sqrt(samples));
  assert(Math.sqrt(covariance(ratios, ratios)) < 1.5 * error);
  const uncorrected = await outputVariances(4, roles, samples);
  assert(Math.abs(mean(uncorrected.variances) / mean(variances) - 1) > 8 * error / Math.sqrt(samples));
});

Deno.test("the variance found for a Langevin chain is that of real chains", async () => {
  const [d, samples, pace] = [8, 4000, { steps: 2, stepSize: 0.7 }];
  const target = gaussian({ mean: Array(d).fill(0) });
  for (
    const roles of [{ integrator: shenLee(pace) }, {
      integrator: ulmcIntegrator(pace),
      corrector: ulmc({ steps: 1, duration: 1 }),
    }]
  ) {
    const expected = mean((await chainVariances(roles, samples)).variances);
    const { data } = await pipeline({ target, ...roles }).sample({ samples, seed: 1 });
    const error = Math.sqrt(2 / (d * samples));
    assertAlmostEquals(covariance(data, data) / expected, 1, 4 * error, roles.integrator.type);
    assert(Math.abs(expected - 1) > 4 * error, "The steps are too short to tell a chain from its target");
  }
});

Deno.test("the exact samples keep the quantiles of their noise", () => {
  const noise = Float64Array.of(-5, -1, 0, 0.01, 0.3, 2, 5);
  transport(4, noise, Infinity, 0).forEach((x, i) => {
    const mass = (normalCdf(x, 0.7, 0.5) + normalCdf(x, -0.7, 0.5)) / 2;
    assertAlmostEquals(mass, normalCdf(noise[i]), 1e-9);
  });
});

Deno.test("the search finds the least effort, and passes over a lucky one", async () => {
  const power = await cheapest((n) => Promise.resolve({ cost: n, distance: n ** -1.5 }), 1e-4);
  assert(power.cost >= 465 && power.cost <= 475, `${power.cost}`);
  const lucky = (n: number) => Promise.resolve({ cost: n, distance: n === 2 ? 0 : 1 / n });
  assertEquals((await cheapest(lucky, 0.1, { confirm: true })).cost, 10);
  assertAlmostEquals(fitPower([[1, 3], [4, 6], [16, 12]]).slope, 0.5, 1e-12);
});

Deno.test("at a small size, the samplers' costs grow as their orders imply", async () => {
  const growth = async ({ measure }: Experiment) => {
    const [low, high] = [await measure({ ...SMALL, d: 4 }), await measure({ ...SMALL, d: 64 })];
    return { high, slope: (name: string) => Math.log(high[name]!.cost / low[name]!.cost) / Math.log(16) };
  };
  for (const { slope } of [await growth(onGaussian), await growth(onTwoModes)]) {
    // Order 1 gives d^(1/2) and order 1.5 gives d^(1/3). At this size T adds 0.11 to each.
    assertAlmostEquals(slope("exponential integrator"), 0.61, 0.25);
    assertAlmostEquals(slope("randomized midpoint"), 0.44, 0.15);
    assert(slope("exponential integrator") > slope("randomized midpoint") + 1 / 6);
  }
  const chains = await growth(logConcaveChains);
  assertAlmostEquals(chains.slope("ulmc alone"), 0.58, 0.1);
  assert(chains.slope("shen-lee") < 5 / 12);
  const { high, slope } = await growth(inParallel);
  assertAlmostEquals(slope("picard"), 0.11, 0.03);
  assert(4 * high["sliding-picard, karras grid"]!.cost < high["dpm-solver, karras grid"]!.cost);
});

Deno.test("a first-order method's cost grows as 1 / accuracy, and the parallel sampler's rounds as L", async () => {
  const ratio = async ({ measure, duration }: Experiment, name: string, change) => {
    const [low, high] = [SMALL, { ...SMALL, ...change }];
    return (await measure(high))[name]!.cost / duration(high) / ((await measure(low))[name]!.cost / duration(low));
  };
  assertAlmostEquals(await ratio(logConcaveChains, "ulmc alone", { accuracy: 0.02 }), 2, 0.2);
  assertAlmostEquals(await ratio(inParallel, "picard", { L: 8 }), 2, 0.3);
});
