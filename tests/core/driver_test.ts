import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import * as Stream from "effect/Stream";
import * as fc from "fast-check";
import {
  Backend,
  DivergenceError,
  dpmSolver,
  eventStream,
  flow,
  functionScore,
  gaussianMixture,
  InputError,
  karras,
  ModelError,
  parallelUlmc,
  pipeline,
  PluginError,
  randomizedMidpoint,
  referenceBackend,
  stepwise,
  ulmc,
} from "../../mod.ts";
import { assert, assertClose, assertEquals, assertMatch, assertRejects } from "../support/assert.ts";
import { allPredictors, label } from "../support/samplers.ts";

const score = gaussianMixture({ means: [[-2, 0, 1], [2, 0, 1], [0, 1, -1]], stds: [0.5, 0.3, 0.8] });
const noisy = pipeline({
  score,
  scheduler: karras({ steps: 30, window: 6 }),
  predictor: randomizedMidpoint(),
  corrector: ulmc(),
});
const network = (evaluate, options = {}) => ({
  process: flow(),
  score: functionScore({ shape: [2], prediction: "denoised", evaluate, ...options }),
});
const halve = ({ x }) => x.map((v) => v / 2);

/** The reference back end, with its live batches and open runs counted. */
function metered() {
  const count = { live: 0, peak: 0, open: 0 };
  const open = Effect.acquireRelease(
    Effect.map(referenceBackend.open, (kernels) => {
      count.open++;
      return {
        ...kernels,
        allocate: (rows, width) => (count.peak = Math.max(count.peak, ++count.live), kernels.allocate(rows, width)),
        release: (batch) => (count.live--, kernels.release(batch)),
      };
    }),
    () => Effect.sync(() => count.open--),
  );
  return { count, backend: { ...referenceBackend, open } };
}

for (const backend of ["wasm", "reference"] as const) {
  Deno.test(`sample i is bit-identical for any batch and first on ${backend}`, async () => {
    const { data } = await noisy.sample({ samples: 40, seed: 2 ** 40 + 1, backend });
    await fc.assert(
      fc.asyncProperty(
        fc.nat(20),
        fc.integer({ min: 1, max: 20 }),
        fc.integer({ min: 1, max: 9 }),
        async (first, samples, batch) => {
          const part = await noisy.sample({ first, samples, batch, seed: 2 ** 40 + 1, backend });
          assertEquals(part.data, data.slice(3 * first, 3 * (first + samples)));
        },
      ),
      { seed: 1, numRuns: 12 },
    );
    assert((await noisy.sample({ seed: 1, backend })).data[0] !== data[0], "the seed's high bits count");
  });
}

Deno.test("wasm is within 1e-3 of reference, and auto is wasm", async () => {
  const [fast, exact] = [
    await noisy.sample({ samples: 300 }),
    await noisy.sample({ samples: 300, backend: "reference" }),
  ];
  assertClose(fast.data, exact.data, { absolute: 1e-3 });
  assertEquals([fast.report.backend, fast.data.constructor, exact.data.constructor], [
    "wasm",
    Float32Array,
    Float64Array,
  ]);
  assertEquals(fast.shape, [300, 3]);
});

Deno.test("plan and the report give the rows and calls that a counting model sees", async () => {
  const correctors = fc.constantFrom(undefined, ulmc({ steps: 3 }), parallelUlmc());
  const [steps, window] = [fc.integer({ min: 1, max: 25 }), fc.integer({ min: 1, max: 30 })];
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...allPredictors()),
      correctors,
      steps,
      window,
      async (predictor, corrector, steps, window) => {
        const seen = { rows: 0, calls: 0 };
        const counting = network((input) => (seen.rows += input.rows, seen.calls++, input.x.map(() => 0.5)));
        const sampler = pipeline({
          ...counting,
          scheduler: karras({ steps, window, sigmaMax: 2, sigmaMin: 0.5 }),
          predictor,
          corrector,
        });
        const plan = await sampler.plan({ samples: 3 });
        assertEquals(seen.calls, 0);
        const { report } = await sampler.sample({ samples: 3 });
        assertEquals([report.evaluations, report.rounds], [seen.rows / 3, seen.calls]);
        const { least = plan } = plan;
        assert(least.evaluations <= seen.rows / 3 && seen.rows / 3 <= plan.evaluations, label(predictor));
        assert(least.rounds <= seen.calls && seen.calls <= plan.rounds, label(predictor));
        assertEquals(plan.least !== undefined, predictor.type === "sliding-picard");
      },
    ),
    { seed: 3, numRuns: 80 },
  );
});

Deno.test("live batches grow with neither steps nor samples", async () => {
  for (const predictor of allPredictors()) {
    const peak = async (steps: number, samples: number) => {
      const { count, backend } = metered();
      await pipeline({
        score,
        scheduler: karras({ steps, window: steps / 2 }),
        predictor,
        corrector: ulmc({ steps: steps / 8 }),
      })
        .sample({ samples, batch: 2, backend });
      assertEquals(count.live, 0);
      return count.peak;
    };
    const [short, long] = [await peak(320, 2), await peak(800, 6)];
    assert(long <= short + 2, `${label(predictor)}: ${short} then ${long}`);
  }
});

Deno.test("overlapping runs, and a run after a failed one, equal their solo runs", async () => {
  let fail = false;
  const reused = new Float32Array(8);
  const evaluate = async ({ x }) => {
    await new Promise((resolve) => setImmediate(resolve));
    if (fail) throw new Error("out of memory");
    return reused.map((_, i) => x[i] / 2);
  };
  const sampler = pipeline({
    ...network(evaluate),
    scheduler: karras({ steps: 8 }),
    predictor: dpmSolver({ order: 3 }),
  });
  const draw = async (seed: number) => (await sampler.sample({ samples: 4, seed })).data;
  const solo = [await draw(1), await draw(2)];
  assertEquals(await Promise.all([draw(1), draw(2)]), solo);
  fail = true;
  await assertRejects(() => draw(1), ModelError, "out of memory");
  fail = false;
  assertEquals(await draw(1), solo[0]);
});

Deno.test("a model's fault names the step and a remedy", async () => {
  const faults = {
    "returned NaN": ({ x }) => x.map(() => NaN),
    "returned a list of 1 instead of 2 values (1 row of 2)": () => [1],
    "returned undefined": () => undefined,
    "threw: no such layer": () => Promise.reject(new Error("no such layer")),
  };
  for (const [cause, fault] of Object.entries(faults)) {
    let calls = 0;
    const sampler = pipeline({
      ...network((input) => ++calls === 3 ? fault(input) : halve(input)),
      scheduler: karras({ steps: 9 }),
    });
    assertMatch(
      (await assertRejects(() => sampler.sample(), ModelError, cause)).message,
      /^At step 3 of 9 .*[Cc]heck/s,
    );
  }
});

Deno.test("a state that diverges is an error, never a result", async () => {
  for (const backend of ["wasm", "reference"] as const) {
    const sampler = pipeline(network(({ x }) => x.map((v) => 1e4 * v)));
    assertMatch(
      (await assertRejects(() => sampler.sample({ backend }), DivergenceError)).message,
      /at step \d+ of 32.*Take more/s,
    );
  }
});

Deno.test("a plugin's own mistake is a PluginError that says where", async () => {
  const wrong = (step) =>
    pipeline({ score, predictor: { ...dpmSolver(), ...stepwise({ order: 1, cost: 1, step }) } }).sample();
  const forgetful = function* ({ denoise, sum }, { x, from }) {
    yield* denoise(x, from);
    return sum([1, x], [1, denoise(x, from)]);
  };
  await assertRejects(() => wrong(forgetful), PluginError, "is a yield* missing?");
  await assertRejects(() => wrong(() => JSON.parse("{")), PluginError, "At step 1 of 32");
});

Deno.test("an abort from inside a step stops before the next one, and frees the run", async () => {
  const { count, backend } = metered();
  const controller = new AbortController();
  let calls = 0;
  const sampler = pipeline(
    network((input) => (++calls === 4 && controller.abort(new RangeError("enough")), halve(input))),
  );
  await assertRejects(() => sampler.sample({ signal: controller.signal, backend }), RangeError, "enough");
  assertEquals([calls, count.open], [4, 0]);
  await assertRejects(() => sampler.sample({ signal: controller.signal, backend }), RangeError);
  assertEquals(calls, 4);
});

Deno.test("a timer can stop a long synchronous run, and a model that never answers", async () => {
  const { count, backend } = metered();
  const stop = () => {
    const controller = new AbortController();
    setTimeout(() => controller.abort(new RangeError("late")), 20);
    return controller.signal;
  };
  await assertRejects(
    () => Array.fromAsync(noisy.stream({ samples: 2 ** 32, signal: stop(), backend })),
    RangeError,
    "late",
  );
  await assertRejects(
    () => pipeline(network(() => new Promise(() => {}))).sample({ signal: stop(), backend }),
    RangeError,
  );
  assertEquals(count.open, 0);
});

Deno.test("stream yields the plan, previews, each batch in order and the report", async () => {
  const options = { samples: 5, first: 10, batch: 2, seed: 4 };
  const events = await Array.fromAsync(noisy.stream({ ...options, previews: 10 }));
  const of = (type: string) => events.filter((event) => event.type === type);
  assertEquals([events[0].type, events.at(-1).type], ["start", "done"]);
  assertEquals(of("preview").map(({ step }) => step), [0, 10, 20, 30]);
  assertEquals(of("samples").map(({ first, count }) => [first, count]), [[10, 2], [12, 2], [14, 1]]);
  assertEquals(of("samples").flatMap(({ data }) => [...data]), [...(await noisy.sample(options)).data]);
  assertEquals(of("preview").at(-1).data, of("samples")[0].data);
  assertEquals(of("progress").at(-1).fraction, 1);
});

Deno.test("leaving a stream stops its run", async () => {
  const { count, backend } = metered();
  for await (const event of noisy.stream({ samples: 2 ** 32, batch: 1, backend })) if (event.type === "samples") break;
  assertEquals(count.open, 0);
});

Deno.test("run is an Effect with tagged errors that takes its back end from a layer", async () => {
  const provided = Effect.provide(Layer.succeed(Backend, referenceBackend));
  assertEquals((await Effect.runPromise(noisy.run().pipe(provided))).report.backend, "reference");
  const events = await Effect.runPromise(Stream.runCollect(eventStream(noisy)).pipe(provided));
  assertEquals(events.at(-1).report.backend, "reference");
  const caught = noisy.run({ samples: 0 }).pipe(
    Effect.catchTag("InputError", (error) => Effect.succeed(error.message)),
  );
  assertEquals(await Effect.runPromise(caught), 'Cannot start the run: "samples" must be at least 1, received 0');
});

Deno.test("a round past maxRows is split, with at most `concurrency` parts at once", async () => {
  const seen = { active: 0, most: 0, rows: 0 };
  const evaluate = async (input) => {
    Object.assign(seen, { most: Math.max(seen.most, ++seen.active), rows: Math.max(seen.rows, input.rows) });
    await new Promise((resolve) => setImmediate(resolve));
    seen.active--;
    return halve(input);
  };
  const split = await pipeline(network(evaluate, { maxRows: 3, concurrency: 2 })).sample({ samples: 11 });
  assertEquals(split.data, (await pipeline(network(halve)).sample({ samples: 11 })).data);
  assertEquals([seen.most, seen.rows, split.report.rounds], [2, 3, 32]);
});

Deno.test("a model loads once for a sampler and those derived from it, and closes after the last", async () => {
  const log: string[] = [];
  const load = async (files) => (log.push("load"), { ...await score.load(files), close: () => void log.push("close") });
  const parent = pipeline({ score: { ...score, load } });
  const child = parent.with({ scheduler: karras({ steps: 3 }) });
  assertEquals([(await parent.sample()).report.rounds, (await child.sample()).report.rounds], [32, 3]);
  await child.close();
  assertEquals(log, ["load"]);
  await parent.close();
  assertEquals(log, ["load", "close"]);
});

Deno.test("sizes past the limits are refused", async () => {
  await assertRejects(() => noisy.sample({ samples: 2 ** 30 }), InputError, "Use stream()");
  await assertRejects(() => noisy.sample({ samples: 2, first: 2 ** 32 - 1 }), InputError, "past the limit");
  const endless = pipeline({ score, scheduler: karras({ steps: 1000, window: 1 }), corrector: ulmc({ steps: 1e6 }) });
  await assertRejects(() => endless.sample(), InputError, "999,001,000 model evaluations");
});
