// Models that load, reload and vanish, and servers that differ from the protocol's plain case.
import { functionScore, InputError, ModelError } from "../../mod.ts";
import { assert, assertEquals, assertRejects } from "../support/assert.ts";
import { get, handlerOf } from "../http/support.ts";
import { binaryReply, mockServer, tensor } from "./mock_server.ts";

const halving = functionScore({ shape: [2], prediction: "denoised", evaluate: ({ x }) => x.map((value) => value / 2) });
const refusal = (status: number, error: string) => Response.json({ error }, { status });

Deno.test("a run waits for a model that is away, past its retries, and says so", async () => {
  const answers = [
    [400, "Model m is not ready yet."],
    [404, "Request for unknown model: 'm' is not found"],
    [500, "in words of its own"],
  ] as const;
  await Promise.all(answers.map(async ([status, error]) => {
    await using server = mockServer({
      infer: (_, index) => index === 1 || index === 2 ? refusal(status, error) : undefined,
      get: (path) => status === 500 && path.endsWith("/ready") ? refusal(503, "") : undefined,
    });
    const [sampler, statuses] = [server.sampler({ retries: 0, wait: 60 }), [] as unknown[]];
    const { data } = await sampler.sample({ onProgress: ({ status }) => statuses.push(status) });
    assertEquals(data, (await sampler.with({ score: halving }).sample()).data);
    assert(statuses.some((line) => `${line}`.startsWith("waiting") && `${line}`.includes(error)), `${statuses}`);
  }));
});

Deno.test("the wait ends, and a model that is still loading is waited for before the first run", async () => {
  await using gone = mockServer({ infer: () => refusal(404, "Model m not found") });
  await assertRejects(() => gone.sampler({ retries: 0, wait: 0.1 }).sample(), ModelError, 'after a "wait" of');
  let asked = 0;
  await using loading = mockServer({
    get: (path) =>
      path.endsWith("/m") && asked++ < 2
        ? refusal(404, "Request for unknown model: 'm' has no available versions")
        : undefined,
  });
  const statuses: unknown[] = [];
  await loading.sampler().sample({ onProgress: ({ status }) => statuses.push(status) });
  assert(`${statuses[0]}`.startsWith("waiting"), `${statuses}`);
  asked = 0;
  await using never = mockServer({
    get: (path) =>
      path.endsWith("/m") ? (asked++, refusal(400, "Request for unknown model: 'm' is not found")) : undefined,
  });
  await assertRejects(() => never.sampler({ wait: 60 }).plan(), InputError, 'Check "model"');
  assertEquals(asked, 1);
});

Deno.test("an optional input is sent only if given, and an unrelated output is skipped", async () => {
  const inputs = [
    tensor("x", "FP32", -1, 2),
    tensor("t", "FP32", -1),
    tensor("gain", "FP32", -1),
    tensor("tag", "BYTES", -1),
  ];
  const outputs = [
    { ...tensor("note", "BYTES", 1), parameters: { binary_data_size: 4 } },
    { ...tensor("y", "FP32", 1, 2), parameters: { binary_data_size: 8 } },
  ];
  await using server = mockServer({
    extensions: ["model_configuration"],
    config: { max_batch_size: 0, input: ["gain", "tag"].map((name) => ({ name, optional: true })) },
    metadata: { inputs },
    infer: () => binaryReply({ outputs }, Float32Array.of(0, 3, 4).buffer),
  });
  assertEquals([...(await server.sampler().sample()).data], [3, 4]);
  await server.sampler().sample({ conditioning: { gain: 2 } });
  assertEquals([0, 2].map((i) => Object.keys(server.calls[i].inputs)), [["x", "t"], ["x", "t", "gain"]]);
});

Deno.test("a server that refuses half precision as JSON gets bytes from then on", async () => {
  await using server = mockServer({
    metadata: { inputs: [tensor("x", "FP16", -1, 2), tensor("t", "FP16", -1)] },
    infer: ({ binary }) => binary ? undefined : refusal(400, "Receiving FP16 data via JSON is not supported."),
  });
  await server.sampler().sample();
  assertEquals(server.calls.map(({ binary }) => binary), [false, true, true]);
});

Deno.test("a remote model is wired as a local one is, with or without metadata", async () => {
  const listed = [tensor("x", "FP32", -1, -1), tensor("i", "INT32", -1), tensor("ids", "INT64", -1, 3)];
  const options = { wiring: { i: "step" }, unbatched: ["ids"] };
  const described = { shape: [4], inputShapes: { ids: [2, 3] }, inputTypes: { i: "INT32", ids: "INT64" } };
  for (const [inputs, more] of [[listed, {}], [[], described]] as const) {
    await using server = mockServer({ metadata: { inputs, outputs: [] } });
    const run = { samples: 2, shape: [4], conditioning: { ids: [[1, 2, 3], [4, 5, 6]] } };
    assertEquals((await server.sampler({ ...options, ...more }).sample(run)).shape, [2, 4]);
    const { i, ids } = server.calls[1].inputs;
    assertEquals([i.datatype, i.data, ids.datatype, ids.shape], ["INT32", [1, 1], "INT64", [2, 3]]);
  }
});

Deno.test("a served model has the one version that clients ask for", async () => {
  const handler = handlerOf({ inference: true });
  assertEquals((await (await handler.fetch(get("/v2/models/blobs/versions/1"))).json()).versions, ["1"]);
  assertEquals((await handler.fetch(get("/v2/models/blobs/versions/2"))).status, 404);
});
