import * as z from "zod";
import { specSchema } from "../../core/json_schema.ts";
import { autoguidance } from "../../examples/plugins/autoguidance.ts";
import {
  clipped,
  ddim,
  edm,
  fromSpec,
  functionScore,
  gaussianMixture,
  guidance,
  heun,
  InputError,
  picard,
  pipeline,
  PluginError,
  sigmas,
} from "../../mod.ts";
import {
  type Batch,
  combineScores,
  definePlugin,
  type Model,
  pluginOption,
  type Score,
  stepwise,
} from "../../plugin.ts";
import { assertClose, assertEquals, assertRejects, assertThrows } from "../support/assert.ts";
import { testWithGpu } from "../support/gpu.ts";

const scoreOf = (model: Partial<Model> & Pick<Model, "bind">) =>
  definePlugin({
    role: "score",
    type: "test",
    summary: "",
    create: () => ({ load: (): Model => ({ shape: [1], prediction: "denoised", ...model }) }),
  })();
const grid = { process: edm(), scheduler: sigmas({ values: [4, 2, 1, 0] }), predictor: ddim() };

Deno.test("a score knows its step and where that ends, also for a level inside one", async () => {
  const seen: number[][] = [];
  const score = scoreOf({
    bind: (ops) => ({ x, levels }) => {
      const { index, count, to, endTime } = ops.stepAt(levels as number);
      seen.push([index, count, to, endTime, ops.stepAt(0.75 * (levels as number)).index]);
      return x;
    },
  });
  await pipeline({ ...grid, score }).sample();
  assertEquals(seen, [[0, 3, 2, 2, 0], [1, 3, 1, 1, 1], [2, 3, 0, 0, 2]]);
});

/** Answers with the sum of all the states that it has seen. */
const summing = (more = {}) =>
  scoreOf({
    ...more,
    bind(ops) {
      const memory = ops.memory("The running sum");
      return (query) => {
        const total = ops.sum([1, query.x], [1, memory.get(query) ?? ops.sum([0, query.x])]);
        memory.set(query, total);
        return total;
      };
    },
  });

Deno.test("a score keeps a batch between calls, apart for each batch and each part of a split call", async () => {
  const expected = [1, 2, 3].map((start) => {
    let [y, total] = [start * Math.hypot(1, 4), 0];
    for (const [from, to] of [[4, 2], [2, 1], [1, 0]]) y = to / from * y + (1 - to / from) * (total += y);
    return y;
  });
  for (const [more, batch] of [[{}, 3], [{}, 2], [{ maxRows: 2 }, 3]] as const) {
    const { data } = await pipeline({ ...grid, score: summing(more) }).sample({ start: [1, 2, 3], batch });
    assertClose(data, expected, { relative: 1e-5 });
  }
});

Deno.test("a scheme that needs the steps in order is refused by name under a parallel predictor", async () => {
  const parallel = { ...grid, scheduler: sigmas({ values: [4, 2, 1] }), predictor: picard() };
  const says = 'needs the steps in order, but the predictor "picard" is parallel';
  await assertRejects(
    () => pipeline({ ...parallel, score: summing() }).sample(),
    InputError,
    `The running sum ${says}`,
  );
  const score = scoreOf({ selfConditioned: true, bind: () => ({ x }) => x });
  await assertRejects(() => pipeline({ ...parallel, score }).plan(), InputError, says);
});

Deno.test("a self-conditioned model gets its last estimate, and zeros at first", async () => {
  const score = scoreOf({ selfConditioned: true, bind: (ops) => ({ previous }) => ops.zip("add", previous!, 1) });
  assertEquals([...(await pipeline({ ...grid, score }).sample({ samples: 2, batch: 1 })).data], [3, 3]);
});

async function refusesRecycled(backend): Promise<void> {
  const uses = [(ops, x) => ops.sum([1, x]), (ops, x) => ops.map("exp", x), (_, x) => x];
  for (const use of uses) {
    for (const keep of [(ops, x) => ops.sum([2, x]), (ops, x) => ops.slice(ops.stack([x, x]), 1, 1)]) {
      const score = scoreOf({
        bind(ops) {
          let last: Batch | undefined;
          return ({ x }) => last ? use(ops, last) : (last = keep(ops, x), x);
        },
      });
      await assertRejects(() => pipeline({ ...grid, score }).sample({ backend }), PluginError, "already recycled");
    }
  }
}

Deno.test("using a recycled batch, or a view of one, is an error on the CPU", async () => {
  for (const backend of ["reference", "wasm"]) await refusesRecycled(backend);
});
testWithGpu("using a recycled batch is an error on WebGPU", () => refusesRecycled("webgpu"));

Deno.test("a predictor sees the negative answer, through a wrapper that splits the call too", async () => {
  const seen: number[][] = [];
  const predictor = definePlugin({
    role: "predictor",
    type: "test",
    summary: "",
    create: () =>
      stepwise({
        order: 1,
        cost: 1,
        *step({ denoiseBoth, read }, { x, from }) {
          const { denoised, negative } = yield* denoiseBoth(x, from);
          seen.push([...yield* read(denoised), ...yield* read(negative)]);
          return denoised;
        },
      }),
  })();
  const point = functionScore({
    shape: [1],
    prediction: "denoised",
    inputs: { at: [] },
    evaluate: (input) => input.conditioning.at,
  });
  const guided = clipped({ score: guidance({ score: point, scale: 2, interval: [1.5, 9] }), range: 6 });
  const split = { ...guided, load: async (files) => ({ ...await guided.load(files), maxRows: 1 }) };
  for (const score of [guided, split]) {
    seen.length = 0;
    await pipeline({ ...grid, score, predictor }).sample({
      samples: 2,
      conditioning: { at: [3, 1], "negative.at": [-7, 0] },
    });
    assertEquals(seen, [[6, 2, -7, 0], [6, 2, -7, 0], [3, 1, 3, 1]]);
  }
});

Deno.test("a spec nests two scores under any names, and is written back as it was read", async () => {
  const at = (mean: number) => ({ type: "gaussian-mixture", means: [mean], stds: 0 });
  const spec = { score: { type: "autoguidance", strong: at(1), weak: at(3), scale: 2 } };
  const sampler = fromSpec(spec, { plugins: [autoguidance] });
  const { data, report } = await sampler.sample();
  assertClose(data, [-1], { absolute: 1e-4 });
  assertEquals([report.evaluations, (await sampler.plan()).evaluations, sampler.spec], [64, 64, spec]);
  const unlike = autoguidance({ strong: gaussianMixture({ means: [1] }), weak: gaussianMixture({ means: [[1, 2]] }) });
  await assertRejects(() => pipeline({ score: unlike }).sample(), InputError, 'agree in "shape"');
});

Deno.test("plugins nest in lists and objects, and an option merely named after a newer role holds plain data", async () => {
  const mean = definePlugin({
    role: "score",
    type: "mean",
    summary: "",
    options: z.strictObject({
      parts: z.array(z.object({ of: z.union([z.null(), pluginOption("score")]) })),
      noise: z.object({ type: z.string() }).optional(),
    }),
    create: ({ parts }) =>
      combineScores(parts.map(({ of }) => of!), (ops, all) => ops.sum(...all.map((x) => [1 / all.length, x] as const))),
  });
  const parts = [1, 2, 6].map((at) => ({ of: { type: "gaussian-mixture", means: [at], stds: 0 } }));
  const spec = { score: { type: "mean", parts, noise: { type: "pink" } }, predictor: { type: "heun" } };
  const sampler = fromSpec(spec, { plugins: [mean] });
  assertClose((await sampler.with({ predictor: heun() }).sample()).data, [3], { absolute: 1e-4 });
  assertEquals(sampler.spec, spec);
  assertEquals(JSON.stringify(specSchema([mean]).$defs!.score).includes('{"$ref":"#/$defs/score"}'), true);
  const wrong = { score: { type: "mean", parts: [{ of: { type: "gausian-mixture" } }] } };
  assertThrows(() => fromSpec(wrong, { plugins: [mean] }), InputError, 'Did you mean "gaussian-mixture"');
});

Deno.test("an option's declared role beats its name, and a plugin's own checks see built plugins", async () => {
  const at = { type: "gaussian-mixture", means: [3], stds: 0 };
  const wrapper = (options) =>
    definePlugin({
      role: "score",
      type: "wrapper",
      summary: "",
      options: z.strictObject(options),
      create: (parsed) => ({ load: Object.values<Score>(parsed)[0].load }),
    });
  for (
    const options of [
      { target: pluginOption("score") },
      { score: z.custom() },
      { score: z.custom<Score>().transform((score) => ({ load: score.load.bind(score) })) },
    ]
  ) {
    const spec = { score: { type: "wrapper", [Object.keys(options)[0]]: at } };
    const sampler = fromSpec(spec, { plugins: [wrapper(options)] });
    assertClose((await sampler.sample()).data, [3], { absolute: 1e-4 });
    assertEquals(sampler.spec, spec);
  }
});

const labelled = { inputs: { label: { size: 1, default: [0] } } };

Deno.test("a score's memory runs on unbroken into and out of a guidance interval", async () => {
  const run = async (score) => (await pipeline({ ...grid, score }).sample({ start: [1, 2, 3] })).data;
  const plain = await run(summing());
  // This guider leaves the conditional answer as it is.
  const guider = definePlugin({
    role: "guider",
    type: "none",
    summary: "",
    create: () => ({ bind: () => ({ conditional }) => conditional }),
  })();
  for (const maxRows of [undefined, 2]) {
    const score = guidance({ score: summing({ ...labelled, maxRows }), scale: 2, guider, interval: [1.5, 3] });
    assertClose(await run(score), plain, { relative: 1e-5 });
  }
});

Deno.test("guidance around several models counts each row once", async () => {
  let rows = 0;
  const counted = scoreOf({ ...labelled, bind: () => ({ x }) => (rows += x.rows, x) });
  const score = guidance({ score: autoguidance({ strong: counted, weak: counted, scale: 2 }), scale: 2 });
  const sampler = pipeline({ ...grid, score });
  assertEquals([(await sampler.sample()).report.evaluations, (await sampler.plan()).evaluations, rows], [12, 12, 12]);
});
