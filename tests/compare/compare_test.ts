import * as z from "zod";
import { distance } from "../../studies/fine.ts";
import { describeComparison, formatError } from "../../hosts/cli/compare_report.ts";
import { recommend } from "../../studies/compare/recommend.ts";
import {
  builtins,
  ddim,
  ddimTerms,
  definePlugin,
  discrete,
  dpmSolver,
  flow,
  functionScore,
  gaussianMixture,
  InputError,
  karras,
  pipeline,
  sequential,
  sigmas,
  type StepRule,
  stepwise,
  timesteps,
  ve,
} from "../../mod.ts";
import { assert, assertAlmostEquals, assertEquals, assertRejects, assertStringIncludes } from "../support/assert.ts";
import { fitSlope } from "../support/statistics.ts";
import { gaussianFlow, gaussianNetwork } from "../support/truth.ts";
import { compareOn, measured } from "./support.ts";

const [MEAN, STD] = [0.7, 0.6];
const score = gaussianMixture({ means: [[MEAN, MEAN, MEAN]], stds: STD });

function predictorOf(type: string, step: StepRule["step"]) {
  const create = () => stepwise({ order: 1, cost: 1, step });
  return definePlugin({ role: "predictor", type, summary: type, options: z.strictObject({}), create });
}

/** The error against the closed form, of a run from the same noise over the same levels. */
async function trueError(values: number[], predictor: ReturnType<typeof ddim>): Promise<number> {
  const options = { samples: 9, backend: "reference" } as const;
  const still = predictorOf("still", function* ({ denoise }, { x, from }) {
    yield* denoise(x, from);
    return x;
  });
  const sampler = pipeline({ score, scheduler: sigmas({ values }), predictor });
  const { data: start } = await sampler.with({ predictor: still() }).sample(options);
  const exact = start.map((x) => gaussianFlow(x, values[0], values.at(-1)!, MEAN, STD));
  return distance((await sampler.sample(options)).data, exact, 9).median;
}

Deno.test("the distance is the median and the 90th percentile of each sample's RMS", () => {
  const gaps = Float64Array.from([3, 1, 4, 2].flatMap((gap) => [gap, -gap]));
  assertEquals(distance(gaps, new Float64Array(8), 4), { median: 2.5, tail: 4 });
});

Deno.test("errors agree with the closed form, to the accuracy that is reported", async () => {
  const scheduler = karras({ steps: 17, sigmaMax: 20, sigmaMin: 0.05 });
  const result = await compareOn({ score, scheduler }, { predictors: ["ddim", "dpm-solver"], budgets: [16] });
  const levels = (await pipeline({ score, scheduler }).plan()).levels.slice(0, -1);
  assert(result.fine.accuracy < 1e-4);
  for (const [name, predictor] of [["ddim", ddim()], ["dpm-solver", dpmSolver()]] as const) {
    const row = measured(result, name, 16);
    assertAlmostEquals(row.error, await trueError(levels, predictor), result.fine.accuracy);
    assertEquals([row.steps, row.evaluations, row.rounds, row.resolved], [16, 16, 16, true]);
  }
});

Deno.test("a long last step to clean data neither floors nor flatters the errors, and is reported apart", async () => {
  const options = { predictors: ["dpm-solver"], budgets: [32, 64, 128] };
  const [clean, noisy] = await Promise.all(
    [[10, 3, 1, 0], [10, 3, 1]].map((values) => compareOn({ score, scheduler: sigmas({ values }) }, options)),
  );
  const errors = [clean, noisy].map((result) => options.budgets.map((n) => measured(result, "dpm-solver", n).error));
  assertEquals(errors[0], errors[1]);
  assertAlmostEquals(fitSlope(options.budgets, errors[0]), -2, 0.15);
  assertEquals([clean.endsClean, noisy.endsClean, noisy.fine.lastStepError], [true, false, undefined]);
  assert(clean.fine.lastStepError! > 0.1);
});

Deno.test("the last step's own error does not depend on the process's scale", async () => {
  const roles = { score, scheduler: sigmas({ values: [10, 1, 0] }) };
  const options = { predictors: ["ddim"], budgets: [4] };
  const [plain, scaled] = [await compareOn(roles, options), await compareOn({ ...roles, process: ve() }, options)];
  assertAlmostEquals(scaled.fine.lastStepError!, plain.fine.lastStepError!, 1e-6);
});

Deno.test("every built-in predictor is measured or left out with a reason, from pure noise too", async () => {
  const network = gaussianNetwork((t) => [1 - t, t], "flow");
  const roles = { score: network, process: flow({ timeScale: 1 }), scheduler: timesteps({ steps: 10 }) };
  const result = await compareOn(roles, { budgets: [16] });
  assertEquals(result.range[0], Infinity);
  for (const { type } of builtins.filter(({ role, type }) => role === "predictor" && type !== "tuned")) {
    const absent = result.leftOut.find(({ name }) => name === type);
    assert(absent ? /injects fresh noise/.test(absent.reason) : measured(result, type, 16).error > 0, type);
  }
  assert(
    !result.leftOut.some(({ name }) => /^(randomized|denoiser)-midpoint/.test(name)),
    "random midpoints still follow the path",
  );
});

Deno.test("a plugin that injects noise is left out, and one that diverges or throws is a row", async () => {
  const noisy = (type: string, weight: number) =>
    predictorOf(type, function* ({ denoise, noise, sum }, { x, from, to, index }) {
      return sum(...ddimTerms(x, yield* denoise(x, from), from, to), [weight, noise("kick", index)]);
    });
  const wild = predictorOf("wild", function* ({ denoise, sum }, { x, from }) {
    return sum([1e4, yield* denoise(x, from)], [1e4, x]);
  });
  const broken = predictorOf("broken", () => {
    throw new Error("no such step");
  });
  const result = await compareOn({ score }, {
    plugins: [noisy("ancestral", 0.1), noisy("quiet", 0), wild, broken],
    predictors: ["ancestral", "quiet", "wild", "broken", "picard", "ddim"],
    budgets: [3],
  });
  assertEquals(result.leftOut.map(({ name }) => name), ["ancestral"]);
  assertEquals(result.rows.map(({ status }) => status), ["measured", "diverged", "failed", "refused", "measured"]);
  assertEquals(measured(result, "quiet", 3).error, measured(result, "ddim", 3).error);
  const text = describeComparison(result, recommend(result));
  for (const part of ["diverged", "no such step", "One step takes 4", "Left out ancestral"]) {
    assertStringIncludes(text, part);
  }
});

Deno.test("a model with whole timesteps keeps its ends at every budget, and refuses one it cannot spend", async () => {
  const table = Array.from({ length: 60 }, (_, t) => Math.cos((t + 1) / 61 * Math.PI / 2) ** 2);
  const times = new Set<number>();
  const network = gaussianNetwork((t) => [Math.sqrt(table[t]), Math.sqrt(1 - table[t])], "noise", {
    integerTime: true,
    seen: (time) => time.forEach((t) => times.add(t)),
  });
  const scheduler = timesteps({ values: [57, 56, 55, 20, 0] });
  const roles = { score: network, process: discrete({ alphasCumprod: table }), scheduler };
  const result = await compareOn(roles, { predictors: ["ddim"], budgets: [8, 32, 57, 100] });
  assertEquals([result.fine.steps, result.fine.everyTimestep, Math.max(...times)], [57, true, 57]);
  assertEquals(result.rows.map(({ status }) => status), ["measured", "measured", "measured", "refused"]);
  assertEquals((await compareOn(roles, { predictors: ["ddim"] })).budgets, [4, 8, 16, 32]);
});

Deno.test("a preset lends its levels and predictor, and its corrector is switched off", async () => {
  const roles = { score, preset: sequential({ accuracy: 0.3 }) };
  const result = await compareOn(roles, { predictors: ["randomized-midpoint", "dpm-solver"], budgets: [64] });
  assertEquals([result.corrected, result.endsClean], [true, false]);
  assertEquals(result.predictors.map(({ own }) => own), [true, false]);
  assertEquals(measured(result, "dpm-solver", 64).evaluations, 64);
  assert(measured(result, "dpm-solver", 64).error < 0.01);
});

Deno.test("a spec of one step is compared down to the model's lowest level", async () => {
  const result = await compareOn({ score, scheduler: karras({ steps: 1 }) }, { predictors: ["ddim"], budgets: [8] });
  assertEquals(result.range[1], 0.002);
  assert(!result.rows.some(({ budget }) => budget === "spec"));
});

Deno.test("the advice names the cheapest run that is accurate enough, or says that none is", async () => {
  const predictors = ["ddim", "dpm-solver"];
  const spec = { score, scheduler: karras({ steps: 32 }), predictor: ddim() };
  const result = await compareOn(spec, { predictors, budgets: [8, 24, 32] });
  const { choice, basis, error } = recommend(result)!;
  assertEquals([basis, error], ["spec", measured(result, "ddim", "spec").error]);
  assertEquals([choice?.predictor, choice?.budget], ["dpm-solver", 24]);
  assertStringIncludes(describeComparison(result, recommend(result)), '{"type":"dpm-solver"} with 25 steps');
  assertStringIncludes(describeComparison(result, recommend(result, 1e-9)), "No run reached");

  const sameCost = recommend(await compareOn(spec, { predictors, budgets: [32] }))!;
  assertEquals([sameCost.choice?.predictor, sameCost.rival?.predictor], ["dpm-solver", "ddim"]);
});

Deno.test("the spec's own options are kept, and a wrong name is refused", async () => {
  const result = await compareOn({ score, predictor: dpmSolver({ order: 1 }) }, { budgets: [4], samples: 1 });
  assertEquals(result.predictors.filter(({ own }) => own).map(({ name }) => name), ["dpm-solver:order=1"]);
  assertAlmostEquals(measured(result, "dpm-solver:order=1", 4).error, measured(result, "ddim", 4).error, 1e-12);
  await assertRejects(() => compareOn({ score }, { predictors: ["dimm"] }), InputError, "ddim");
  await assertRejects(() => compareOn({ score }, { predictors: ["dpm-solver:order=9"] }), InputError, "order");
  await assertRejects(() => compareOn({ score }, { predictors: ["dpm-solver:3"] }), InputError, "order=3");
});

Deno.test("progress only rises, and an abort stops the comparison", async () => {
  const seen: number[] = [];
  await compareOn({ score }, { budgets: [8], onProgress: (fraction) => seen.push(fraction) });
  assert(seen.every((fraction, i) => i === 0 || fraction >= seen[i - 1] - 1e-12) && seen.at(-1)! > 0.9);

  const controller = new AbortController();
  const onProgress = (fraction: number) => fraction > 0.7 && controller.abort(new RangeError("stop"));
  await assertRejects(() => compareOn({ score }, { signal: controller.signal, onProgress }), RangeError, "stop");
});

Deno.test("a comparison with nothing to measure is refused before the fine solution", async () => {
  let calls = 0;
  const score = functionScore({ shape: [1], prediction: "denoised", evaluate: ({ x }) => (calls++, x) });
  const roles = { score, process: flow() };
  await assertRejects(() => compareOn(roles, { predictors: ["ddpm"] }), InputError, "Nothing is left to compare");
  // The probe for noise: four steps, twice.
  assertEquals(calls, 8);
});

Deno.test("a flow's fine solution starts at pure noise, so a grid that starts lower shows its error", async () => {
  const roles = { score: gaussianNetwork((t) => [1 - t, t], "flow"), process: flow() };
  const options = { predictors: ["dpm-solver:order=3"], budgets: [128] };
  const [late, whole] = [await compareOn({ ...roles, scheduler: karras() }, options), await compareOn(roles, options)];
  // A start at 80 lacks that share of the mean, which the flow carries to the end at the data's deviation.
  assertAlmostEquals(late.fine.startError, MEAN * STD / 80, 2e-4);
  assertAlmostEquals(late.rows[0].error, MEAN * STD / 80, 2e-4);
  assertStringIncludes(late.warnings[0], "below pure noise");
  assertStringIncludes(describeComparison(late, recommend(late)), "Recommendation: start from pure noise");
  assert(whole.rows[0].error < 5e-4 && whole.warnings.length === 0 && whole.fine.startError === undefined);
});

Deno.test("an error is printed to two digits, with no exponent from 1 up", () => {
  assertEquals([0, 0.0123, 0.999, 1.23, 123].map(formatError), ["0", "1.2e-2", "1.0", "1.2", "120"]);
});
