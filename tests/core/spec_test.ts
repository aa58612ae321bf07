import * as fc from "fast-check";
import * as z from "zod";
import { builtins, ddim, definePlugin, fromSpec, InputError, pipeline } from "../../mod.ts";
import { assert, assertEquals, assertRejects, assertThrows } from "../support/assert.ts";

const score = { type: "gaussian-mixture", means: [[-2, 0], [2, 0]], stds: 0.5 };

const REFUSALS: [unknown, string][] = [
  [[], "A spec must be an object"],
  [{}, 'A "score" or a "target" is missing'],
  [{ score, schedular: {} }, 'unknown key "schedular". Did you mean "scheduler"?'],
  [{ score, version: 2 }, "reads up to 1"],
  [{ score, predictor: "ddim" }, 'such as {"type":"ddim"}'],
  [{ score: { type: "gausian" } }, 'Did you mean "gaussian-mixture"?'],
  [{ score, predictor: { type: "randomised-midpoint" } }, 'Did you mean "randomized-midpoint"?'],
  [
    { score, scheduler: { type: "karras", steps: 0 } },
    'Cannot build scheduler "karras": "steps" must be at least 1, received 0',
  ],
  [{ score, scheduler: { type: "karras", steps: 2.5 } }, '"steps" must be a whole number, received 2.5'],
  [{ score, scheduler: { type: "karras", steps: 1e12 } }, '"steps" must be at most 1,000,000'],
  [{ score, scheduler: { type: "karras", sigma_max: 3 } }, 'Did you mean "sigmaMax"?'],
  [{ score, scheduler: { type: "karras", sigmaMax: 1, sigmaMin: 2 } }, '"sigmaMax" (1) must be above "sigmaMin" (2)'],
  [{ score, scheduler: { type: "sigmas", values: [1, 2] } }, '"values[1]" is 2 after 1'],
  [{ score, scheduler: { type: "windows", step: 1e-12 } }, "steps is past the limit"],
  [{ score, predictor: { type: "dpm-solver", order: 4 } }, "must be one of 1, 2, 3, received 4"],
  [{ score: { ...score, stds: [1, 2, 3] } }, "one entry for each of the 2 means, received 3"],
  [{ score: { ...score, stds: [1, -2] } }, '"stds[1]" must be at least 0'],
  [{ score: { ...score, weights: [0, 0] } }, "an entry above 0"],
  [{ score: { ...score, means: [[1, 2], [3]] } }, "entry 1 differs from entry 0"],
  [{ score: { ...score, means: [] } }, "one row of numbers per component"],
  [{ score: { type: "module", path: "m.js", shape: [1e5, 1e5] } }, '"shape" must hold at most'],
  [{ score, process: { type: "discrete", alphasCumprod: [0.5, 0.9] } }, "timestep 1 has 0.9 after 0.5"],
  [{ score, integrator: { type: "shen-lee" } }, '"integrator" does not go with a "score"'],
];

Deno.test("a wrong spec names the field and what would work", () => {
  for (const [spec, cause] of REFUSALS) assertThrows(() => fromSpec(spec), InputError, cause);
});

Deno.test("without files, a spec can reach no path", async () => {
  await assertRejects(() => fromSpec({ score: { ...score, means: "means.csv" } }).plan(), InputError, '"files" option');
  await assertRejects(
    () => fromSpec({ score: { type: "module", path: "m.js", shape: [1] } }).plan(),
    InputError,
    '"files"',
  );
});

Deno.test("a trained model needs its process and prediction", async () => {
  const network = { type: "module", evaluate: ({ x }) => x, shape: [1] };
  await assertRejects(
    () => fromSpec({ score: { ...network, prediction: "v" } }).plan(),
    InputError,
    '"process" is missing',
  );
  await assertRejects(
    () => fromSpec({ score: network, process: { type: "ou" } }).plan(),
    InputError,
    '"prediction" is missing',
  );
});

Deno.test("a preset fills only the roles that the spec leaves out", async () => {
  const { plugins } = await fromSpec({ score, preset: { type: "sequential" }, predictor: { type: "ddim" } }).plan();
  assertEquals(["scheduler", "predictor", "corrector"].map((role) => plugins[role].type), ["windows", "ddim", "ulmc"]);
});

Deno.test("a sampler's spec builds the same sampler, and outside plugins join the built-in ones", async () => {
  const mine = definePlugin({
    role: "predictor",
    type: "mine",
    summary: "",
    options: z.strictObject({ n: z.number() }),
    create: () => ddim(),
  });
  const sampler = fromSpec({ $schema: "x.json", version: 1, score }).with({ predictor: mine({ n: 1 }) });
  assertEquals(sampler.spec, { score, predictor: { type: "mine", n: 1 } });
  assertEquals((await fromSpec(sampler.spec, { plugins: [mine] }).sample()).data, (await sampler.sample()).data);
  assertThrows(() => fromSpec(sampler.spec), InputError, 'Unknown predictor type "mine"');
  assertThrows(() => pipeline({ score: ddim() } as never), InputError, "what a score factory returns");
});

Deno.test("any options for any plugin give a plan or an InputError", async () => {
  const odd = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(0, 1, 2, 7, -1, 0.5, 1e-300, 1e300, 1e9, [3, 2, 1]),
  );
  const entries = fc.constantFrom(...builtins.filter(({ type }) => type !== "remote")).chain(({ role, type, schema }) =>
    fc.record(Object.fromEntries(Object.keys(schema.def.shape ?? {}).map((key) => [key, odd])), { requiredKeys: [] })
      .map((options) => ({ [role]: { type, ...options } }))
  );
  await fc.assert(
    fc.asyncProperty(entries, async (entry) => {
      const base = "target" in entry
        ? {}
        : "integrator" in entry
        ? { target: { type: "gaussian", mean: [0] } }
        : { score };
      const outcome = await Promise.try(() => fromSpec({ ...base, ...entry }).plan()).catch((error) => error);
      assert(
        outcome instanceof InputError || outcome.evaluations >= 1,
        String(outcome.stack ?? JSON.stringify(outcome)),
      );
    }),
    { seed: 1, numRuns: 1500 },
  );
});
