import { type Experiment, inParallel, onGaussian, onTwoModes } from "../../bench/paper/experiments.ts";
import { gaussianTarget, onDeviations, outputVariances, totalVariation } from "../../bench/paper/gaussian.ts";
import { cheapest, fitPower } from "../../bench/paper/search.ts";
import { DEVIATION } from "../../bench/paper/setting.ts";
import { MODE, transport } from "../../bench/paper/two_modes.ts";
import { pipeline, randomizedMidpoint, ulmc, windows } from "../../mod.ts";
import { assert, assertAlmostEquals, assertEquals } from "../support/assert.ts";
import { covariance, mean, normalCdf } from "../support/statistics.ts";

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
  const { variances } = await outputVariances({ ...roles, corrector: onDeviations(corrector) }, samples);
  const { data } = await pipeline({ ...roles, corrector, score: gaussianTarget(d) }).sample({ samples, seed: 1 });
  // A sample has the same midpoints in any dimension, so each can be checked on its own.
  const ratios = variances.map((variance, i) => mean(data.slice(i * d, (i + 1) * d).map((x) => x * x)) / variance);
  const error = Math.sqrt(2 / d);
  assertAlmostEquals(mean(ratios), 1, 4 * error / Math.sqrt(samples));
  assert(Math.sqrt(covariance(ratios, ratios)) < 1.5 * error);
  const uncorrected = await outputVariances(roles, samples);
  assert(Math.abs(mean(uncorrected.variances) / mean(variances) - 1) > 8 * error / Math.sqrt(samples));
});

Deno.test("the exact samples keep the quantiles of their noise", () => {
  const noise = Float64Array.of(-5, -1, 0, 0.01, 0.3, 2, 5);
  transport(noise, Infinity, 0).forEach((x, i) => {
    const mass = (normalCdf(x, MODE, DEVIATION) + normalCdf(x, -MODE, DEVIATION)) / 2;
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
    const [low, high] = [await measure(4, 0.04), await measure(64, 0.04)];
    return { high, slope: (name: string) => Math.log(high[name]!.cost / low[name]!.cost) / Math.log(16) };
  };
  for (const { slope } of [await growth(onGaussian), await growth(onTwoModes)]) {
    // Order 1 gives d^(1/2) and order 1.5 gives d^(1/3). At this size T adds 0.11 to each.
    assertAlmostEquals(slope("exponential integrator"), 0.61, 0.25);
    assertAlmostEquals(slope("randomized midpoint"), 0.44, 0.15);
    assert(slope("exponential integrator") > slope("randomized midpoint") + 1 / 6);
  }
  const { high, slope } = await growth(inParallel);
  assertAlmostEquals(slope("picard"), 0.11, 0.03);
  assert(4 * high["sliding-picard, karras grid"]!.cost < high["dpm-solver, karras grid"]!.cost);
});
