// Networks that take more than a state and a time, on graphs of our own.
import {
  ddim,
  denoiserMidpoint,
  dpmSolver,
  flow,
  fromSpec,
  functionScore,
  guidance,
  InputError,
  onnx,
  type OnnxOptions,
  picard,
  pipeline,
  type Plugin,
  randomizedMidpoint,
  sigmas,
  slidingPicard,
  timesteps,
  ulmc,
} from "../../mod.ts";
import { builtins } from "../../compose/builtins.ts";
import { get, handlerOf } from "../http/support.ts";
import { assert, assertClose, assertEquals, assertRejects, assertStringIncludes } from "../support/assert.ts";
import { cast, encodeOnnx, type Graph, int64s, type Port, sineGraph } from "../support/onnx.ts";
import { assertSameModel, flowSampler, testOnRuntimes } from "./support.ts";

const F32 = { absolute: 1e-5 };
const score = (graph: Graph, options: Partial<OnnxOptions> = {}) =>
  onnx({ model: encodeOnnx(graph), prediction: "flow", ...options });
const float = (name: string, ...shape: (number | string)[]): Port => [name, "float32", shape];
const stepping = (score: Plugin<"score">, steps = 8) =>
  pipeline({ process: flow(), score, scheduler: timesteps({ steps }) });

/** y = sin(the sum of the input's slices along an axis, the i-th taken i + 1 times), so that their order matters. */
function weighing(input: Port, output: Port, axis: number, cuts: readonly number[], ...more: Port[]): Graph {
  const slices = cuts.slice(1).map((_, i) => `slice${i}`);
  return {
    inputs: [input, ...more],
    outputs: [output],
    constants: [int64s("axis", [axis]), ...cuts.map((cut, i) => int64s(`cut${i}`, [cut]))],
    nodes: [
      ...slices.map((slice, i) => ["Slice", [input[0], `cut${i}`, `cut${i + 1}`, "axis"], slice] as const),
      ["Sum", slices.flatMap((slice, i) => Array(i + 1).fill(slice)), "sum"],
      ["Sin", ["sum"], output[0]],
    ],
  };
}

const INPAINTING = weighing(float("x", "b", 5, "w"), float("y", "b", 2, "w"), 1, [0, 2, 3, 5], float("t", "b"));

testOnRuntimes("a list of sources is joined along the channel axis, first or last", async (runtime) => {
  const [mask, picture] = [[[1, 0, 1]], [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]];
  await assertSameModel(
    score(INPAINTING, { runtime, wiring: { x: ["state", "mask", "picture"] } }),
    [2, 3],
    (x, _, { mask, picture }) => x.map((value, i) => Math.sin(value + 2 * mask[i % 3] + 3 * picture[i])),
    { ...F32, conditioning: { mask, picture }, inputs: { mask: [1, 3], picture: [2, 3] } },
  );
  const tokens = weighing(float("x", "b", "n", 4), float("y", "b", "n", 2), 2, [0, 1, 3, 4]);
  await assertSameModel(
    score(tokens, { runtime, wiring: { x: ["time", "state", "gain"] } }),
    [3, 2],
    (x, t, { gain }) => x.map((value, i) => Math.sin(t + 2 * value + 3 * gain[i >> 1])),
    { ...F32, conditioning: { gain: [1, 2, 3] }, inputs: { gain: [3, 1] } },
  );
});

testOnRuntimes("an output with twice the channels gives its first half, even where they are free", async (runtime) => {
  for (const [x, y, axis] of [[[2, 3], [4, 3], 1], [[2, 3], [2, 6], 2], [["c", 3], ["d", 3], 1]] as const) {
    const base = sineGraph({ x: ["b", ...x] });
    const graph: Graph = {
      ...base,
      outputs: [float("both", "b", ...y)],
      nodes: [...base.nodes, ["Concat", ["y", "x"], "both", { axis }]],
    };
    const model = (x: number[], t: number) => x.map((value) => Math.sin(value + t));
    await assertSameModel(score(graph, { runtime }), [2, 3], model, { ...F32, shape: [2, 3] });
  }
});

Deno.test("a graph with no batch axis at all is called once for each sample", async () => {
  const graph = sineGraph({ x: [3, 2], time: [] });
  await assertSameModel(score(graph, { unbatched: ["x"] }), [3, 2], (x, t) => x.map((v) => Math.sin(v + t)), F32);
});

Deno.test("a graph that is told both ends of its step answers anywhere inside it", async () => {
  const base = sineGraph({ time: ["b", 1] });
  const graph: Graph = {
    ...base,
    inputs: [...base.inputs, float("to", "b", 1)],
    outputs: [float("stepped", "b", 2)],
    nodes: [...base.nodes, ["Sub", ["to", "t"], "dt"], ["Mul", ["y", "dt"], "move"], ["Add", ["x", "move"], "stepped"]],
  };
  const plain = score(base);
  const samplers = [score(graph, { prediction: "next", wiring: { to: "endTime" } }), plain]
    .map((each) => stepping(each).with({ predictor: denoiserMidpoint() }));
  const [ours, expected] = await Promise.all(samplers.map((each) => each.sample({ samples: 3 }).finally(each.close)));
  assertClose(ours.data, expected.data, { absolute: 1e-3 });
});

/** y = sin(x + t + mu + mask + the mean of ids), with a length that changes and a table that has no batch axis. */
const SPEECH: Graph = {
  inputs: [
    float("x", "b", 2, "frames"),
    float("t", "b", 1, 1),
    float("mu", "b", 2, "frames"),
    ["mask", "bool", ["b", 1, "frames"]],
    ["ids", "int64", ["tokens", 2]],
  ],
  outputs: [float("y", "b", 2, "frames")],
  nodes: [
    cast("mask", "m", "float32"),
    cast("ids", "k", "float32"),
    ["ReduceMean", ["k"], "mean", { keepdims: 0 }],
    ["Sum", ["x", "t", "mu", "m", "mean"], "sum"],
    ["Sin", ["sum"], "y"],
  ],
};
const speech = (frames: number) => ({
  mu: [0, 1].map((row) => Float32Array.from({ length: frames }, (_, i) => row + i / 4)),
  mask: Array.from({ length: frames }, (_, i) => i % 2 === 0),
  ids: { data: BigInt64Array.of(1n, 2n, 3n, 6n), dims: [2, 2] },
});

testOnRuntimes("one loaded model takes each run's lengths from its conditioning", async (runtime) => {
  const sampler = flowSampler(score(SPEECH, { runtime, unbatched: ["ids"] }));
  for (const frames of [3, 1, 6]) {
    const evaluate = ({ x, time }: { x: ArrayLike<number>; time: Float64Array }) =>
      Array.from(x, (value, i) => {
        const [frame, row] = [i % frames, Math.floor(i / frames)];
        return Math.sin(value + time[row >> 1] + row % 2 + frame / 4 + +(frame % 2 === 0) + 3);
      });
    const expected = await flowSampler(functionScore({ shape: [2, frames], prediction: "flow", evaluate })).sample({
      samples: 3,
    });
    const { data, shape } = await sampler.sample({ samples: 3, conditioning: speech(frames) });
    assertEquals(shape, [3, 2, frames]);
    assertClose(data, expected.data, { absolute: 1e-4 });
  }
  await sampler.close();
});

Deno.test("a served model takes each request's lengths, within the operator's limit", async () => {
  const sampler = flowSampler(score(SPEECH, { unbatched: ["ids"] }));
  const handler = handlerOf({ samplers: { speech: sampler }, limits: { shape: 10 } });
  const post = (frames: number) => {
    const row = Array(frames).fill(1);
    const body = JSON.stringify({ conditioning: { mu: [row, row], mask: row.map(Boolean), ids: [[1, 2]] } });
    const headers = { "Content-Type": "application/json" };
    return handler.fetch(get("/v1/samplers/speech/sample", { method: "POST", headers, body }));
  };
  assertEquals((await (await post(5)).json()).shape, [1, 2, 5]);
  assertStringIncludes((await (await post(6)).json()).error, "past the limit of 10");
  await sampler.close();
});

Deno.test("a wiring or a run that does not fit is refused, with the graph's signature", async () => {
  const joined = { wiring: { x: ["state", "mask", "picture"] } };
  const flat = (...shape: number[]) => ({ data: Array(shape.reduce((a, b) => a * b)).fill(0), shape });
  const unbatched = ["ids"];
  const cases: [Graph, Partial<OnnxOptions>, object, string][] = [
    [SPEECH, { wiring: { mue: "mel" } }, {}, 'Did you mean "mu"'],
    [SPEECH, { unbatched: ["id"] }, {}, '"unbatched" has "id"'],
    [SPEECH, { wiring: { mu: "step" } }, {}, "one number per row"],
    [SPEECH, { wiring: { ids: "previous" } }, {}, "floating-point"],
    [SPEECH, { wiring: { x: "noisy" }, input: "x" }, {}, "already has another source"],
    [SPEECH, { unbatched, wiring: { mu: "endtime" } }, { shape: [2, 3] }, '"conditioning.endtime" is missing'],
    [SPEECH, { unbatched }, {}, 'Give "shape"'],
    [SPEECH, { unbatched }, { shape: [3, 3] }, "must be [2, frames]"],
    [SPEECH, { unbatched }, { conditioning: { ...speech(3), mask: [1, 0] } }, '3 in "mu", 2 in "mask"'],
    [SPEECH, { unbatched }, { conditioning: speech(3), shape: [2, 4] }, '"x" [1, 2, 4]'],
    [SPEECH, { unbatched }, { conditioning: { ...speech(3), ids: [[2n ** 60n, 0n]] } }, "below 2^53"],
    [SPEECH, { unbatched }, { conditioning: { ...speech(3), mu: { ...flat(4, 3), shape: [2, 3] } } }, "not 12"],
    [
      SPEECH,
      { inputShapes: { mu: [2, 3] }, unbatched },
      { conditioning: { ...speech(3), mu: flat(3, 2) } },
      "[2, 3] for",
    ],
    [INPAINTING, {}, {}, 'list its parts in "wiring"'],
    [INPAINTING, joined, { conditioning: { mask: flat(2, 3), picture: flat(2, 3) } }, '"mask" [2, 3]'],
    [
      INPAINTING,
      joined,
      { conditioning: { mask: flat(1, 3), picture: flat(2, 4) }, shape: [2, 3] },
      '"picture" [2, 4]',
    ],
  ];
  for (const [graph, options, run, cause] of cases) {
    const sampler = flowSampler(score(graph, options));
    const { message } = await assertRejects(() => sampler.sample(run).finally(sampler.close), InputError, cause);
    assertStringIncludes(message, 'The network takes "x" (float32 [b, ');
  }
});

Deno.test("axes of one name that the graph lets differ draw a warning", async () => {
  const sampler = flowSampler(score(SPEECH, { unbatched: ["ids"] }));
  const { report } = await sampler.sample({ conditioning: speech(1), shape: [2, 3] }).finally(sampler.close);
  assert(report.warnings.some((line) => line.includes('"frames" is 3 long in the state and 1 in "mu"')));
});

/** One Euler step of the flow whose velocity is sin(x + t + label), from a step's index and the count of steps. */
const EULER: Graph = {
  inputs: [float("x", "b", 2), ["index", "int64", ["b", 1]], float("count"), float("label", "b", 1)],
  outputs: [float("stepped", "b", 2)],
  nodes: [
    cast("index", "done", "float32"),
    ["Sub", ["count", "done"], "left"],
    ["Div", ["left", "count"], "t"],
    ["Sum", ["x", "t", "label"], "sum"],
    ["Sin", ["sum"], "velocity"],
    ["Div", ["velocity", "count"], "move"],
    ["Sub", ["x", "move"], "stepped"],
  ],
};
const euler = () => score(EULER, { prediction: "next", wiring: { index: "step", count: "steps" } });
const velocity = functionScore({
  shape: [2],
  prediction: "flow",
  inputs: { label: [] },
  evaluate: ({ x, time, conditioning }) => x.map((v, i) => Math.sin(v + time[i >> 1] + conditioning.label[i >> 1])),
});
const LABELLED = { samples: 4, conditioning: { label: [0, 0.5, 1, 2] }, backend: "reference" } as const;

Deno.test("a graph that takes its own step is its velocity to solvers that stay on the grid, guided or not", async () => {
  const guided = (score: Plugin<"score">) => guidance({ score, scale: 3, negative: { label: -1 } });
  for (const wrap of [(score: Plugin<"score">) => score, guided]) {
    const sampler = stepping(wrap(euler()));
    const plain = stepping(wrap(velocity));
    assertClose(
      (await sampler.sample(LABELLED)).data,
      (await plain.with({ predictor: ddim() }).sample(LABELLED)).data,
      F32,
    );
    for (const type of ["dpm-solver", "unipc", "heun", "ddpm", "plms"]) {
      const predictor = builtins.find((each) => each.type === type)!({} as never) as Plugin<"predictor">;
      const [ours, expected] = await Promise.all(
        [sampler, plain].map((each) => each.with({ predictor }).sample(LABELLED)),
      );
      assertClose(ours.data, expected.data, { absolute: 1e-4 }, type);
    }
    await sampler.close();
  }
});

Deno.test("a solver that leaves the grid converges on such a graph, or is refused by name", async () => {
  const exact = await stepping(velocity, 400).with({ predictor: dpmSolver() }).sample(LABELLED);
  const sampler = stepping(euler(), 48);
  for (const predictor of [denoiserMidpoint(), slidingPicard()]) {
    assertClose((await sampler.with({ predictor }).sample(LABELLED)).data, exact.data, { absolute: 3e-3 });
  }
  for (const predictor of [picard(), randomizedMidpoint()]) {
    await assertRejects(() => sampler.with({ predictor }).plan(), InputError, `"${predictor.type}" needs answers`);
  }
  const early = sampler.with({ scheduler: sigmas({ values: [9, 3, 1], window: 1 }), corrector: ulmc() });
  await assertRejects(() => early.sample(LABELLED), InputError, 'the corrector "ulmc"');
  await sampler.close();
});

Deno.test("a function asks for the same sources", async () => {
  const seen: number[][] = [];
  const sampler = pipeline({
    process: flow({ dataAt: 1 }),
    scheduler: timesteps({ values: [0, 0.25, 0.75] }),
    score: functionScore({
      shape: [1],
      prediction: "denoised",
      wiring: { end: "endTime", i: "step", n: "steps", last: "previous" },
      evaluate: (
        { time, conditioning: { end, i, n, last } },
      ) => [10 * seen.push([time[0], end[0], i[0], n[0], last[0]])],
    }),
  });
  assertEquals((await sampler.sample()).report.warnings, []);
  assertClose(seen.flat(), [0, 0.25, 0, 3, 0, 0.25, 0.75, 1, 3, 10, 0.75, 1, 2, 3, 20], F32);
  assertStringIncludes(`${(await sampler.with({ predictor: dpmSolver() }).sample()).report.warnings}`, '"endTime"');
});

Deno.test("a preset's flow grid is told on the clock of the spec's own process, and Flux's is warned of", async () => {
  const base = sineGraph();
  const graph: Graph = { ...base, inputs: [...base.inputs, float("txt_ids", 1, 3), float("img_ids", 1, 3)] };
  const spec = {
    preset: { type: "diffusers", config: { _class_name: "FlowMatchEulerDiscreteScheduler" }, steps: 2 },
    score: { type: "onnx", model: encodeOnnx(graph) },
    conditioning: { txt_ids: [0, 0, 0], img_ids: [0, 0, 0] },
  };
  const run = (sampler: ReturnType<typeof fromSpec>) => sampler.sample({ start: [0.5, -1] }).finally(sampler.close);
  assertStringIncludes(`${(await run(fromSpec(spec))).report.warnings}`, "Flux");
  const { data, report } = await run(fromSpec({ ...spec, process: { type: "flow" } }));
  const first = [0.5, -1].map((x) => x - 0.999 * Math.sin(x + 1));
  assertClose(data, first.map((x) => x - 0.001 * Math.sin(x + 0.001)), F32);
  assertEquals(report.warnings, []);
});
