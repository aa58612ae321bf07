// Flows in either direction, grids in a model's own units, and where a run starts.
import {
  denoiserMidpoint,
  discrete,
  edm,
  exponential,
  flow,
  type FlowOptions,
  functionScore,
  InputError,
  pipeline,
  sigmas,
  timesteps,
  vp,
} from "../../mod.ts";
import { checkPlugin } from "../../testing/mod.ts";
import { assert, assertClose, assertEquals, assertRejects, assertStringIncludes } from "../support/assert.ts";

const START = [-4, -1, 0, 0.5, 4];

/** The exact flow model of N(20, 3^2), which carries z to 20 + 3 z. */
function gaussianFlow({ dataAt = 0, timeScale = 1 }: FlowOptions = {}, integerTime = false) {
  const score = functionScore({
    shape: [1],
    prediction: "flow",
    integerTime,
    evaluate: ({ x, time }) =>
      x.map((value, row) => {
        assert(!integerTime || Number.isInteger(time[row]));
        const b = Math.abs(dataAt - time[row] / timeScale);
        const pull = (value - 20 * (1 - b)) / (9 * (1 - b) ** 2 + b * b);
        return (dataAt ? -1 : 1) * (b * pull - 20 - 9 * (1 - b) * pull);
      }),
  });
  return pipeline({ process: flow({ dataAt, timeScale }), score });
}

Deno.test("with every default a flow starts from pure noise, and lands on the exact flow", async () => {
  for (const dataAt of [0, 1] as const) {
    for (const sampler of [gaussianFlow({ dataAt }), gaussianFlow({ dataAt, timeScale: 1000 }, true)]) {
      const { data, report } = await sampler.sample({ start: START });
      assertClose(data, START.map((z) => 20 + 3 * z), { absolute: 0.05 });
      assertEquals([(await sampler.plan()).levels[0], report.evaluations, report.warnings], [Infinity, 32, []]);
    }
  }
  const noise = functionScore({ shape: [1], prediction: "noise", evaluate: ({ x }) => x });
  assertEquals((await pipeline({ process: flow(), score: noise }).plan()).levels[0], 80);
});

Deno.test("a flow whose time runs forward gives the samples of its mirror image", async () => {
  const run = { samples: 5, backend: "reference" } as const;
  for (const whole of [false, true]) {
    for (const spacing of ["trailing", "leading", "linspace"] as const) {
      const roles = { scheduler: timesteps({ steps: 7, spacing }), predictor: denoiserMidpoint() };
      const [back, forth] = ([0, 1] as const).map((dataAt) =>
        gaussianFlow({ dataAt, timeScale: 999 }, whole).with(roles)
      );
      assertClose((await forth.sample(run)).data, (await back.sample(run)).data, { absolute: 1e-9 }, spacing);
    }
  }
  const plan = (dataAt: 0 | 1, values: number[]) =>
    gaussianFlow({ dataAt }).with({ scheduler: timesteps({ values }) }).plan();
  assertEquals((await plan(1, [0, 0.2, 0.5, 1])).levels, [Infinity, 4, 1, 0]);
  await assertRejects(() => plan(1, [1, 0.5]), InputError, "strictly ascending");
  await assertRejects(() => plan(0, [0.5, 1]), InputError, "strictly descending");
  await checkPlugin(flow({ dataAt: 1 }));
});

Deno.test("sigmas in a model's units are its noise weights", async () => {
  const levelsOf = async (process: ReturnType<typeof flow>, values: number[]) =>
    (await gaussianFlow().with({ process, scheduler: sigmas({ values, units: "model" }) }).plan()).levels;
  for (const dataAt of [0, 1] as const) {
    const [first, ...rest] = await levelsOf(flow({ dataAt }), [1, 0.8, 0.5, 0]);
    assertEquals(first, Infinity);
    assertClose(rest, [4, 1, 0], { relative: 1e-12 });
  }
  assertClose(await levelsOf(vp(), [0.8, 0.6]), [4 / 3, 3 / 4], { relative: 1e-12 });
  assertClose(await levelsOf(edm(), [80, 0.002]), [80, 0.002], { relative: 1e-12 });
  await assertRejects(() => levelsOf(flow(), [14.6, 0]), InputError, "at most 1, received 14.6");
});

Deno.test("a start far from pure noise draws a warning, unless the run brings its own", async () => {
  const from = (sigmaMax: number) => gaussianFlow().with({ scheduler: exponential({ sigmaMax }) });
  assertStringIncludes(`${(await from(1).sample()).report.warnings}`, "far from pure noise");
  assertEquals((await from(1).sample({ start: [10] })).report.warnings, []);
  assertEquals((await from(80).sample()).report.warnings, []);
});

Deno.test("a listed level may be the table's end, rounded, and no further out", async () => {
  const process = discrete({ schedule: "scaled-linear", betaStart: 0.00085, betaEnd: 0.012 });
  const plan = (...values: number[]) => gaussianFlow().with({ process, scheduler: sigmas({ values }) }).plan();
  for (const values of [[14.615, 0.029, 0], [15, 0.0292, 0]]) assertEquals((await plan(...values)).steps, 2);
  for (const values of [[14.7, 1, 0], [14, 0.028, 0]]) {
    await assertRejects(() => plan(...values), InputError, "Keep them");
  }
});
