// The client against a stand-in server, and against halfstep's own.
import { encodeMessage } from "../../formats/inference.ts";
import { digits } from "../../hosts/digits.ts";
import { listen } from "../../hosts/cli/listen.ts";
import {
  flow,
  fromSpec,
  functionScore,
  InputError,
  ou,
  pipeline,
  randomizedMidpoint,
  remote,
  slidingPicard,
} from "../../mod.ts";
import { assertRefused, blobs, get, handlerOf } from "../http/support.ts";
import { assert, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { until } from "../support/wait.ts";
import { mockServer, tensor } from "./mock_server.ts";

const RUN = { samples: 7, seed: 3 };
const halving = functionScore({ shape: [2], prediction: "denoised", evaluate: ({ x }) => x.map((value) => value / 2) });

Deno.test("JSON and binary tensors both give the samples of the same model run locally", async () => {
  for (const extensions of [undefined, [], ["binary_tensor_data"]]) {
    await using server = mockServer({ extensions });
    const sampler = server.sampler({ url: `${server.url}/team/v2/`, version: "3" });
    assertEquals((await sampler.sample(RUN)).data, (await sampler.with({ score: halving }).sample(RUN)).data);
    const [{ path, binary, inputs }] = server.calls;
    assertEquals([path, binary], ["/team/v2/models/m/versions/3/infer", extensions?.length === 1]);
    assertEquals([inputs.x.shape, inputs.t.shape], [[7, 2], [7, 1]]);
    assertClose(inputs.t.data, Array(7).fill(Math.log(5) / 2), { relative: 1e-7 });
  }
});

Deno.test("half precision, whole timesteps and extra inputs follow the metadata", async () => {
  const inputs = [tensor("sample", "FP16", -1, 2), tensor("timestep", "INT64", -1), tensor("label", "INT32", -1, 1)];
  await using server = mockServer({
    extensions: ["binary_tensor_data"],
    metadata: { inputs, outputs: [tensor("y", "FP16", -1, 2)] },
  });
  const sampler = fromSpec({
    process: { type: "discrete", betas: Array(100).fill(0.02) },
    score: { type: "remote", url: server.url, model: "m", prediction: "denoised" },
    scheduler: { type: "timesteps", values: [90, 40] },
  });
  const { data } = await sampler.sample({ samples: 3, conditioning: { label: [4, 5, 6] } });
  assertClose(data, (await sampler.with({ score: halving }).sample({ samples: 3 })).data, { absolute: 2e-3 });
  assertEquals(server.calls.map(({ inputs }) => inputs.timestep.data), [[90, 90, 90], [40, 40, 40]]);
  assertEquals(server.calls[0].inputs.label.data, [4, 5, 6]);
  await assertRejects(() => sampler.sample(), InputError, '"conditioning.label" is missing');
});

Deno.test("a fixed batch is padded, and a time without a batch axis splits a round", async () => {
  await using server = mockServer({ metadata: { inputs: [tensor("x", "FP32", 4, 2), tensor("t", "FP64", 1)] } });
  const sampler = server.sampler().with({ predictor: randomizedMidpoint() });
  assertEquals((await sampler.sample(RUN)).data, (await sampler.with({ score: halving }).sample(RUN)).data);
  for (const { inputs } of server.calls) assertEquals([inputs.x.shape, inputs.t.shape], [[4, 2], [1]]);
  assert(new Set(server.calls.map(({ inputs }) => inputs.t.data[0])).size > 7);
});

Deno.test("a server that lists no tensors is described by the options", async () => {
  await using server = mockServer({ metadata: { inputs: [], outputs: [], parameters: { prediction: 5 } } });
  await assertRejects(() => server.sampler().plan(), InputError, 'Give "shape"');
  const sampler = server.sampler({ shape: [2], input: "latent" });
  assertEquals((await sampler.sample(RUN)).data, (await sampler.with({ score: halving }).sample(RUN)).data);
  assertEquals(Object.keys(server.calls[0].inputs), ["latent", "time"]);
});

Deno.test("a round's parts keep to the server's batch limit, and run together up to the cap", async () => {
  let [active, most] = [0, 0];
  await using server = mockServer({
    extensions: ["model_configuration"],
    config: { max_batch_size: 2 },
    async infer() {
      most = Math.max(most, ++active);
      await until("three parts are under way", () => most >= 3);
      await new Promise((resolve) => setTimeout(resolve, 20));
      active--;
    },
  });
  const [sampler, run] = [server.sampler({ concurrency: 3 }), { samples: 15, batch: 15 }];
  assertEquals((await sampler.sample(run)).data, (await sampler.with({ score: halving }).sample(run)).data);
  assertEquals([most, Math.max(...server.calls.map(({ inputs }) => inputs.x.shape[0]))], [3, 2]);
});

Deno.test("a served network reproduces its local samples bit for bit", async () => {
  const local = pipeline({ score: digits() });
  const listener = await listen(
    handlerOf({ samplers: { local }, inference: true, token: "t", limits: { values: 3000 } }),
  );
  for (const binary of [undefined, false]) {
    const score = remote({ url: listener.url, model: "local", binary, headers: () => ({ Authorization: "Bearer t" }) });
    const far = pipeline({ process: flow(), score });
    const runs = [[{}, {}], [{ predictor: slidingPicard() }, { label: [1, 2, 3] }]] as const;
    for (const [roles, conditioning] of runs) {
      const run = { samples: 3, conditioning };
      assertEquals((await far.with(roles).sample(run)).data, (await local.with(roles).sample(run)).data);
    }
    await assertRejects(() => far.sample({ conditioning: { label: 11 } }), InputError, "from 0 to 10");
  }
  await listener.close();
});

Deno.test("a served exact score reproduces its local samples to rounding, on the same default grid", async () => {
  const listener = await listen(handlerOf({ inference: true, backend: "reference" }));
  const far = pipeline({ process: ou(), score: remote({ url: listener.url, model: "blobs" }) });
  const run = { ...RUN, backend: "reference" } as const;
  assertClose((await far.sample(run)).data, (await blobs().sample(run)).data, { absolute: 1e-10 });
  await listener.close();
});

Deno.test("the server takes nested JSON, and refuses wrong tensors with their cause", async () => {
  const handler = handlerOf({ inference: true, limits: { values: 30 } });
  const send = (init: RequestInit) => handler.fetch(get("/v2/models/blobs/infer", { method: "POST", ...init }));
  const infer = (...inputs: object[]) => send({ body: JSON.stringify({ id: "42", inputs }) });
  const x = { ...tensor("x", "FP32", 1, 2), data: [[2, 1]] };
  const time = { ...tensor("time", "FP32", 1), data: [1e-9] };
  const { id, outputs } = await (await infer(x, time)).json();
  assertEquals([id, outputs[0].shape], ["42", [1, 2]]);
  assertClose(outputs[0].data, [2, 1], { absolute: 1e-4 });

  await assertRefused(infer(x), 400, '"time" is missing');
  await assertRefused(infer(x, x, time), 400, "twice");
  await assertRefused(infer(x, { ...time, name: "tme" }), 400, 'Did you mean "time"');
  await assertRefused(infer(x, { ...time, data: [0] }), 400, "above 0");
  await assertRefused(infer(x, { ...time, data: ["1"] }), 400, "must hold numbers");
  await assertRefused(infer({ ...x, shape: [2, 1] }, time), 400, "2 rows of 2");
  await assertRefused(infer({ ...x, shape: [0, 2], data: [] }, time), 400, "received 0");
  await assertRefused(infer({ ...x, shape: [2 ** 40, 2] }, time), 400, "received 2");
  await assertRefused(infer({ ...x, shape: [11, 2], data: Array(22).fill(0) }, time), 400, "past the limit of 10");
  await assertRefused(infer({ ...x, data: [1e300, 0] }, time), 422, "not finite");
  await assertRefused(send({ body: " ".repeat(20_000) }), 413, "past the limit");
  const { body, headers } = encodeMessage({}, "inputs", [{ ...x, data: new Float32Array(2) }], true);
  await assertRefused(send({ body: body.slice(0, -1), headers }), 400, "cut short");
});
