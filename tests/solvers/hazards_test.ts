// Choices that look harmless, and that must give right samples, a warning or a refusal.
import { digits } from "../../hosts/digits.ts";
import {
  ddim,
  diffusers,
  discrete,
  flow,
  functionScore,
  gaussianMixture,
  InputError,
  karras,
  parallel,
  picard,
  pipeline,
  randomizedMidpoint,
  sequential,
  sigmas,
  timesteps,
  ulmc,
  vp,
} from "../../mod.ts";
import { assert, assertAlmostEquals, assertEquals, assertRejects, assertStringIncludes } from "../support/assert.ts";

const score = gaussianMixture({ means: [[0]], stds: 0.5 });
const cosine = discrete({ schedule: "cosine" });
const deviationOf = (data) => Math.sqrt(data.reduce((total, value) => total + value * value, 0) / data.length);
const silent = (prediction, options = {}) =>
  functionScore({ shape: [2], prediction, evaluate: ({ x }) => x.map(() => 0), ...options });

Deno.test("the paper's predictors cross a first step from nearly pure noise", async () => {
  const config = { _class_name: "UniPCMultistepScheduler", use_flow_sigmas: true, flow_shift: 3 };
  const courses = [
    { process: cosine, scheduler: timesteps({ steps: 50 }) },
    { process: cosine, scheduler: timesteps({ steps: 500 }) },
    { preset: diffusers({ config, steps: 200 }) },
  ];
  for (const course of courses) {
    for (const predictor of [randomizedMidpoint(), picard()]) {
      const { data } = await pipeline({ score, ...course, predictor }).sample({ samples: 2000 });
      assertAlmostEquals(deviationOf(data), 0.5, 0.04, predictor.type);
    }
  }
});

Deno.test("the randomized midpoint warns of a step that spreads its samples", async () => {
  const warnings = async (values) =>
    (await pipeline({ score, scheduler: sigmas({ values }), predictor: randomizedMidpoint() }).sample()).report
      .warnings;
  assertStringIncludes((await warnings([80, 20]))[0], "Take more steps");
  assertEquals(await warnings([80, 40, 20]), []);
});

Deno.test("a corrector that no window reaches gets a warning", async () => {
  const warnings = async (window) =>
    (await pipeline({ score, scheduler: karras({ window }), corrector: ulmc() }).sample()).report.warnings;
  assertStringIncludes((await warnings(undefined))[0], '"window"');
  assertEquals(await warnings(8), []);
});

Deno.test("a noise prediction at the top of a cosine table gets a warning", async () => {
  const warnings = async (prediction, spacing) => {
    const scheduler = timesteps({ steps: 20, spacing });
    return (await pipeline({ process: cosine, score: silent(prediction), scheduler, predictor: ddim() }).sample())
      .report
      .warnings;
  };
  assertStringIncludes((await warnings("noise", "trailing"))[0], "Start lower");
  assertEquals([await warnings("noise", "leading"), await warnings("v", "trailing")], [[], []]);
});

Deno.test("the theorems' presets stay inside a network's table, and run on point masses", async () => {
  const points = gaussianMixture({ means: [[-1], [3]], stds: 0, weights: [1, 3] });
  for (const preset of [sequential(), parallel({ accuracy: 0.2 })]) {
    for (const process of [discrete(), cosine, discrete({ schedule: "scaled-linear", betaEnd: 0.012 })]) {
      // Predicting v = 0 is exact for unit Gaussian data.
      const { data } = await pipeline({ process, score: silent("v"), preset }).sample({ samples: 300 });
      assertAlmostEquals(deviationOf(data), 1, 0.12, preset.type);
    }
    const { data } = await pipeline({ score: points, preset }).sample({ samples: 1000 });
    assert(data.every((value) => Math.abs(Math.abs(value - 1) - 2) < 0.5), preset.type);
    assertAlmostEquals(data.filter((value) => value > 1).length / 1000, 0.75, 0.06, preset.type);
  }
});

Deno.test("a model of whole timesteps is refused on a clock from 0 to 1", async () => {
  const sampler = pipeline({ process: vp(), score: silent("noise", { integerTime: true }) });
  await assertRejects(() => sampler.plan(), InputError, '"process"');
});

Deno.test("a model that knows its process keeps it under a diffusers config", async () => {
  const preset = diffusers({ config: { _class_name: "FlowMatchEulerDiscreteScheduler", shift: 3 }, steps: 8 });
  const sampler = pipeline({ score: digits(), preset });
  const scheduler = sigmas({ values: (await sampler.plan()).levels });
  const { data } = await sampler.with({ preset: undefined, process: flow(), scheduler, predictor: ddim() }).sample();
  assertEquals((await sampler.sample()).data, data);
});
