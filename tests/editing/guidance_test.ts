import {
  ddim,
  edm,
  functionScore,
  gaussianMixture,
  guidance,
  InputError,
  karras,
  pipeline,
  sigmas,
} from "../../mod.ts";
import { assert, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { geometric, label, pathPredictors } from "../support/samplers.ts";
import { covariance } from "../support/statistics.ts";
import { gaussianFlow } from "../support/truth.ts";

/** The ideal denoiser for data N(centre, 0.6^2). Guiding it gives that of the extrapolated centre. */
function centred(calls: { rows: number; time: Float64Array; centre: Float64Array }[] = [], options = {}) {
  return functionScore({
    shape: [3],
    prediction: "denoised",
    inputs: { centre: [3] },
    ...options,
    evaluate({ x, time, rows, conditioning: { centre } }) {
      calls.push({ rows, time, centre });
      return x.map((y, i) => centre[i] + (y - centre[i]) * 0.36 / (0.36 + time[Math.floor(i / 3)] ** 2));
    },
  });
}

const process = edm();
const negative = { centre: [1, 0, -1] };
const run = { start: [0.5, -1, 1.5], conditioning: { centre: [2, 1, 0] }, backend: "reference" } as const;

Deno.test("guidance extrapolates the condition, under every predictor", async () => {
  const expected = [4, 3, 2].map((mean, i) => gaussianFlow(run.start[i], 4, 0.25, mean, 0.6) * Math.hypot(1, 0.25));
  for (const predictor of pathPredictors()) {
    const score = guidance({ score: centred(), scale: 3, negative });
    const { data } = await pipeline({
      process,
      score,
      scheduler: sigmas({ values: geometric(4, 0.25, 200) }),
      predictor,
    }).sample(run);
    assertClose(data, expected, { absolute: 0.05 }, label(predictor));
  }
});

Deno.test("both halves share one call, and a scale of 1 costs no extra rows", async () => {
  for (const [scale, rows] of [[3, 10], [1, 5]]) {
    const calls = [];
    const sampler = pipeline({
      process,
      score: guidance({ score: centred(calls), scale, negative }),
      scheduler: karras({ steps: 7 }),
    });
    const [plan, { report }] = [await sampler.plan(), await sampler.sample({ ...run, samples: 5 })];
    assertEquals(calls.map((call) => call.rows), Array(7).fill(rows));
    assertEquals([plan.evaluations, report.evaluations, plan.rounds, plan.least], [
      7 * rows / 5,
      7 * rows / 5,
      7,
      undefined,
    ]);
  }
  const plain = await pipeline({ process, score: centred() }).sample(run);
  assertEquals(
    (await pipeline({ process, score: guidance({ score: centred(), scale: 1 }) }).sample(run)).data,
    plain.data,
  );
});

Deno.test("only rows inside the interval are doubled, even when one call holds many levels", async () => {
  for (const predictor of pathPredictors()) {
    const calls = [];
    const score = guidance({ score: centred(calls), scale: 3, negative, rescale: 0.3, interval: [0.51, 2.01] });
    const sampler = pipeline({
      process,
      score,
      scheduler: karras({ steps: 30, sigmaMax: 5, sigmaMin: 0.1 }),
      predictor,
    });
    const { report } = await sampler.sample(run);
    // A row of the negative half is one whose centre is the negative's.
    const inside = (t: number) => t >= 0.51 && t <= 2.01;
    const timesUnder = (first: number) =>
      calls.flatMap(({ time, centre }) => [...time].filter((_, row) => centre[3 * row] === first));
    const [asked, doubled] = [timesUnder(run.conditioning.centre[0]), timesUnder(negative.centre[0])];
    assert(doubled.length > 0 && doubled.length < asked.length, label(predictor));
    assertEquals(doubled, asked.filter(inside), label(predictor));
    const plan = await sampler.plan();
    assertEquals(report.evaluations, calls.reduce((total, { rows }) => total + rows, 0));
    assert(plan.least.evaluations <= report.evaluations && report.evaluations <= plan.evaluations);
    const seeded = { conditioning: run.conditioning, samples: 5 };
    assertEquals(
      (await sampler.sample({ ...seeded, batch: 2 })).data,
      (await sampler.sample(seeded)).data,
      label(predictor),
    );
  }
});

Deno.test("rescaling restores a share of the conditional answer's deviation", async () => {
  const estimate = async (options) => {
    const score = guidance({ score: centred(), negative: { centre: [3, 0, -4] }, ...options });
    return (await pipeline({ process, score, scheduler: sigmas({ values: [2, 0] }), predictor: ddim() }).sample(run))
      .data;
  };
  const [conditional, guided] = [await estimate({ scale: 1 }), await estimate({ scale: 4 })];
  const ratio = Math.sqrt(covariance(conditional, conditional) / covariance(guided, guided));
  assertClose(await estimate({ scale: 4, rescale: 0.7 }), guided.map((v) => 0.7 * v * ratio + 0.3 * v), {
    absolute: 1e-12,
  });
});

Deno.test("a run can give its own negative condition, and a model's row limit still holds", async () => {
  const calls = [];
  const open = pipeline({ process, score: guidance({ score: centred(calls, { maxRows: 1 }), scale: 3 }) });
  const fixed = pipeline({ process, score: guidance({ score: centred(), scale: 3, negative }) });
  const { data } = await open.sample({
    ...run,
    conditioning: { ...run.conditioning, "negative.centre": negative.centre },
  });
  assertEquals(data, (await fixed.sample(run)).data);
  assert(calls.every(({ rows }) => rows === 1));
  await assertRejects(() => open.sample(run), InputError, '"conditioning.negative.centre" is missing');
});

Deno.test("guidance refuses a model with no conditioning, and a wrong negative", async () => {
  const plan = (options) => () => pipeline({ process, score: guidance({ scale: 2, ...options }) }).plan();
  await assertRejects(plan({ score: gaussianMixture({ means: [0] }) }), InputError, "takes none");
  await assertRejects(plan({ score: centred(), negative: { center: 0 } }), InputError, 'Did you mean "centre"?');
  await assertRejects(plan({ score: centred(), negative: { centre: [1, 2] } }), InputError, "takes 3 values");
});
