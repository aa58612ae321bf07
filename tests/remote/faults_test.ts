// Servers that are slow, busy, broken or wrong, and credentials.
import { inspect } from "node:util";
import { fromSpec, InputError, ModelError, remote } from "../../mod.ts";
import { denoRun, inRepo } from "../http/processes.ts";
import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "../support/assert.ts";
import { folderOf } from "../support/folder.ts";
import { until } from "../support/wait.ts";
import { binaryReply, mockServer, tensor } from "./mock_server.ts";

const SECRET = "hunter2hunter2";
const headers = () => ({ Authorization: `Bearer ${SECRET}` });
const assertHidden = (value: unknown): void => assert(!inspect(value, { depth: 9 }).includes(SECRET), inspect(value));

Deno.test("a wrong reply is a ModelError that says what is wrong, and is not retried", async () => {
  const y = (shape: number[], rest: object) => ({ outputs: [{ ...tensor("y", "FP32", ...shape), ...rest }] });
  const sized = (bytes: number) => y([3, 2], { parameters: { binary_data_size: bytes } });
  const six = [1, 2, 3, 4, 5, 6];
  const cases: [() => Response, string][] = [
    [() => Response.json(y([2, 3], { data: six })), "shape [2, 3] for a state of shape [3, 2]"],
    [() => Response.json(y([3, 2], { data: [1] })), "needs 6 values, received 1"],
    [() => Response.json(y([3, 2], { data: [null, ...six.slice(1)] })), "must hold numbers"],
    [() => Response.json(y([3, 2], { name: "z", data: six })), 'one output "y", and has "z"'],
    [() => Response.json({}), '"outputs" is missing'],
    [() => new Response('{"outputs": [{"na'), "cut short"],
    [() => new Response("<html>"), "not JSON"],
    [() => binaryReply(sized(24), new ArrayBuffer(20)), "20 of its 24 bytes"],
    [() => binaryReply(sized(24), new ArrayBuffer(28)), "4 bytes follow"],
    [() => binaryReply(sized(2 ** 40), new ArrayBuffer(24)), "needs 24 bytes"],
    [() => binaryReply(sized(24), new Float32Array(6).fill(NaN).buffer), "NaN"],
    [() => new Response(new ReadableStream({ pull: (c) => c.enqueue(new Uint8Array(9999)) })), "longer than"],
    [() => Response.json({ error: "unloaded" }, { status: 404 }), "404: unloaded"],
    [() => Response.json({ error: "bad\u001b[2J input" }, { status: 400 }), "400: bad [2J input"],
  ];
  for (const [infer, cause] of cases) {
    await using server = mockServer({ infer });
    await assertRejects(() => server.sampler().sample({ samples: 3 }), ModelError, cause);
    assertEquals(server.calls.length, 1, cause);
  }
  await using server = mockServer();
  await assertRejects(() => server.sampler({ model: "other" }).plan(), InputError, '404: unknown model. Check "model"');
});

Deno.test("a busy server is retried, no sooner than Retry-After says", async () => {
  const times: number[] = [];
  await using server = mockServer({
    infer(_, index) {
      times.push(Date.now());
      if (index === 0) return new Response(null, { status: 429, headers: { "Retry-After": "1" } });
      if (index === 1) return new Response("<html>", { status: 502 });
    },
  });
  assertEquals((await server.sampler().sample()).data, (await server.sampler().sample()).data);
  assert(times[1] - times[0] >= 990 && times[2] - times[1] >= 300, `${times}`);
});

Deno.test("retries end: after their count, or when the pause asked for is too long", async () => {
  const tomorrow = new Date(Date.now() + 864e5).toUTCString();
  for (const [after, attempts, cause] of [["0", 2, "after 2 attempts"], [tomorrow, 1, "too long"]] as const) {
    await using server = mockServer({
      infer: () => new Response(null, { status: 503, headers: { "Retry-After": after } }),
    });
    await assertRejects(() => server.sampler({ retries: 1 }).sample(), ModelError, cause);
    assertEquals(server.calls.length, attempts);
  }
});

Deno.test("a reply that stalls, a dropped connection and a server that has gone are ModelErrors", async () => {
  const stalling = () => new Response(new ReadableStream({ start: (c) => c.enqueue(new Uint8Array(9)) }));
  await using slow = mockServer({ infer: stalling });
  await assertRejects(() => slow.sampler({ timeout: 0.3, retries: 1 }).sample(), ModelError, '"timeout" of 0.3 s');

  const dropping = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const serving = (async () => {
    for await (using connection of dropping) {
      await connection.read(new Uint8Array(4096));
      await connection.write(new TextEncoder().encode('HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{"name"'));
    }
  })();
  const sampler = slow.sampler({ url: `http://127.0.0.1:${dropping.addr.port}`, retries: 1 });
  await assertRejects(() => sampler.plan(), ModelError, "after 2 attempts, the reply was cut short");
  dropping.close();
  await serving;
  await assertRejects(() => sampler.plan(), ModelError, "the connection failed");
});

Deno.test("aborting a run ends its wait for a retry", async () => {
  await using server = mockServer({
    infer: () => new Response(null, { status: 503, headers: { "Retry-After": "100" } }),
  });
  const controller = new AbortController();
  const running = server.sampler().sample({ signal: controller.signal });
  await until("the first attempt", () => server.calls.length > 0);
  controller.abort(new RangeError("enough"));
  await assertRejects(() => running, RangeError, "enough");
});

Deno.test("credentials reach the server, and no spec, plan, error or other host", async () => {
  await using elsewhere = mockServer();
  await using server = mockServer({
    infer: ({ headers, path }, index) =>
      index === 0
        ? Response.json({ error: `refused ${headers.get("Authorization")}` }, { status: 401 })
        : Response.redirect(elsewhere.url + path, 307),
  });
  const sampler = server.sampler({ headers });
  assertHidden([sampler.spec, await sampler.plan()]);
  assertHidden(await assertRejects(() => sampler.sample(), ModelError, "refused Bearer [hidden]"));
  await assertRejects(() => sampler.sample(), ModelError, "redirected");
  assertEquals(elsewhere.calls, []);
  const broken = server.sampler({ headers: () => ({ Authorization: `${SECRET}\nmore` }) });
  assertHidden(await assertRejects(() => broken.plan(), ModelError, "no valid header"));

  const { url } = server;
  const refused = [
    { url: url.replace("//", `//me:${SECRET}@`) },
    { url: `${url}?key=${SECRET}` },
    { url: `me:${SECRET}` },
    { url, headers: `Bearer ${SECRET}` },
    { url, headers: headers() },
    { url, token: SECRET },
  ];
  for (const options of refused) {
    assertHidden(assertThrows(() => fromSpec({ score: { type: "remote", model: "m", ...options } }), InputError));
  }
  assertThrows(() => remote({ url, model: ".." }), InputError, "must be a name");
});

Deno.test("a spec file gets the token that the environment holds for its server, and no other", async () => {
  await using known = mockServer();
  await using other = mockServer();
  const [deno, ...halfstep] = denoRun("hosts/cli/main.ts");
  async function sample(server: typeof known, tokens: string): Promise<string> {
    using folder = folderOf({ "spec.json": server.sampler().spec });
    const args = [...halfstep, "sample", folder.path("spec.json"), "--json"];
    const env = { HALFSTEP_REMOTE_TOKENS: tokens, HALFSTEP_TOKEN: "own" };
    return new TextDecoder().decode((await new Deno.Command(deno, { args, env }).output()).stderr);
  }
  for (const server of [known, other]) await sample(server, `https://models.example=a ${known.url}/=${SECRET}==`);
  const sent = [known, other].map(({ calls }) => calls[0].headers.get("Authorization"));
  assertEquals(sent, [`Bearer ${SECRET}==`, null]);
  const complaint = await sample(known, SECRET);
  assertStringIncludes(complaint, "must hold pairs");
  assertHidden(complaint);
});

Deno.test("a spec that a queue worker loads gets its server's token too", async () => {
  await using server = mockServer();
  using folder = folderOf({ "spec.json": server.sampler().spec });
  // In a process of its own, since test files that run side by side share one environment.
  const script = `import { loadFingerprinted } from "${new URL("../../hosts/queue/fingerprint.ts", import.meta.url)}";
    await (await loadFingerprinted(Deno.args[0])).sampler.sample();`;
  const args = ["eval", "--quiet", "--config", inRepo("deno.json"), script, folder.path("spec.json")];
  const env = { HALFSTEP_REMOTE_TOKENS: `${server.url}=${SECRET}` };
  const { code, stderr } = await new Deno.Command(Deno.execPath(), { args, env }).output();
  assertEquals(code, 0, new TextDecoder().decode(stderr));
  assertEquals(server.calls[0].headers.get("Authorization"), `Bearer ${SECRET}`);
});
