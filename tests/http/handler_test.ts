// What the handler answers to good requests, and to whom.
import { decodeNpy } from "../../formats/npy.ts";
import { decodePng } from "../../formats/png.ts";
import { digits } from "../../hosts/digits.ts";
import { createHandler, type LogEntry } from "../../hosts/http/mod.ts";
import { fromSpec, gaussianMixture, InputError, karras, pipeline, randomizedMidpoint, ulmc } from "../../mod.ts";
import { assert, assertEquals, assertStringIncludes, assertThrows } from "../support/assert.ts";
import { assertRefused, blobs, eventsOf, get, handlerOf, post, untilLoad } from "./support.ts";

const accepting = (type: string): RequestInit => ({ headers: { Accept: type } });

Deno.test("JSON, npy and events all hold the samples of a local run", async () => {
  const handler = handlerOf();
  const run = { samples: 20_000, seed: 7, first: 3 };
  const local = await blobs().sample(run);
  const json = await (await handler.fetch(post(run))).json();
  assertEquals([Float32Array.from(json.data), json.shape], [local.data, local.shape]);
  assertEquals({ ...json.report, seconds: 0 }, { ...local.report, seconds: 0 });

  const npy = await handler.fetch(post(run, accepting("application/x-npy")));
  assertEquals(JSON.parse(npy.headers.get("Halfstep-Report")!).seed, 7);
  assertEquals(decodeNpy(await npy.bytes(), "reply"), { data: local.data, shape: local.shape });

  const events = await eventsOf(await handler.fetch(post(run, accepting("text/event-stream"))));
  assertEquals([events[0].type, events.at(-1).type], ["start", "done"]);
  assertEquals(events.findLast(({ type }) => type === "progress").fraction, 1);
  assertEquals(Float32Array.from(events.flatMap(({ data = [] }) => data)), local.data);
  await untilLoad(handler, 0, 0);
});

Deno.test("Accept is weighed by quality, then by how narrow a range is", async () => {
  const handler = handlerOf();
  const cases = {
    "*/*": "application/json",
    "*/*, image/png": "image/png",
    "IMAGE/*": "image/png",
    "application/json;q=0.2, application/x-npy": "application/x-npy",
    "application/json;q=0, application/*": "application/x-npy",
  };
  for (const [accept, type] of Object.entries(cases)) {
    const response = await handler.fetch(post("", accepting(accept)));
    assertEquals(response.headers.get("Content-Type"), type, accept);
    await response.body!.cancel();
  }
  await assertRefused(handler.fetch(post({}, accepting("text/html"))), 406, "image/png");
});

Deno.test("conditioning reaches the model, and images come as a PNG grid", async () => {
  const sampler = pipeline({ score: digits() });
  const handler = createHandler({ samplers: { digits: sampler } });
  const run = { samples: 4, conditioning: { label: { cycle: [3, 7] } } };
  const { data } = await (await handler.fetch(post(run, {}, "digits"))).json();
  assertEquals(Float32Array.from(data), (await sampler.sample(run)).data);
  const png = await (await handler.fetch(post(run, accepting("image/png"), "digits"))).bytes();
  const [height, width] = decodePng(png, "reply").shape.slice(-2);
  assert(width === height && width > 16);
  await assertRefused(handler.fetch(post({ conditioning: { label: 11 } }, {}, "digits")), 400, "from 0 to 10");
  const { samplers: [listed] } = await (await handler.fetch(get("/v1/samplers"))).json();
  assertEquals([listed.shape, listed.conditioning], [[1, 8, 8], { label: { size: 1, min: 0, max: 10 } }]);
});

Deno.test("overrides change one request, share the loaded model, and let go of it", async () => {
  const inner = gaussianMixture({ means: [[-2, 0], [2, 1]], stds: 0.5 });
  const counts = { loads: 0, closes: 0 };
  const load: typeof inner.load = async (files) => {
    counts.loads++;
    return { ...await inner.load(files), close: () => void counts.closes++ };
  };
  const sampler = pipeline({ score: { ...inner, load } });
  const handler = createHandler({ samplers: { blobs: sampler } });
  const overrides = {
    scheduler: { type: "karras", steps: 12, window: 4 },
    predictor: { type: "randomized-midpoint" },
    corrector: { type: "ulmc" },
  };
  const roles = { scheduler: karras({ steps: 12, window: 4 }), predictor: randomizedMidpoint(), corrector: ulmc() };
  for (
    const [body, local] of [[overrides, blobs().with(roles)], [{}, blobs()], [overrides, blobs().with(roles)]] as const
  ) {
    const { data } = await (await handler.fetch(post({ samples: 5, ...body }))).json();
    assertEquals(Float32Array.from(data), (await local.sample({ samples: 5 })).data);
  }
  await handler.close();
  assertEquals(counts, { loads: 1, closes: 0 });
  await sampler.close();
  assertEquals(counts, { loads: 1, closes: 1 });
});

Deno.test("a log-concave target is served too", async () => {
  const sampler = fromSpec({ target: { type: "gaussian", mean: [1, 2], covariance: [[1, 0], [0, 2]] } });
  const handler = createHandler({ samplers: { blobs: sampler }, inference: true });
  const { data } = await (await handler.fetch(post({ samples: 3 }))).json();
  assertEquals(Float32Array.from(data), (await sampler.sample({ samples: 3 })).data);
  await assertRefused(handler.fetch(post({ predictor: { type: "ddim" } })), 400, 'does not go with a "target"');
  await assertRefused(handler.fetch(get("/v2/models/blobs")), 404, "has no model");
});

Deno.test("the OpenAPI document has each plugin's options, and every reference resolves", async () => {
  const text =
    await (await handlerOf({ token: "t" }).fetch(get("/openapi.json", { headers: { Authorization: "Bearer t" } })))
      .text();
  const { components: { schemas }, security } = JSON.parse(text);
  const choice = schemas.Request.properties.scheduler.oneOf.find(({ title }: { title: string }) => title === "karras");
  assertEquals([choice.properties.type.const, choice.properties.rho.default], ["karras", 7]);
  assertEquals([schemas.Request.additionalProperties, security], [false, [{ bearer: [] }]]);
  const references = [...text.matchAll(/"\$ref":"([^"]*)"/g)].map(([, target]) => target);
  assert(references.length > 5);
  for (const target of references) assert(target.replace("#/components/schemas/", "") in schemas, target);
});

Deno.test("a token guards every route but the health checks, and is never logged", async () => {
  const entries: LogEntry[] = [];
  const handler = handlerOf({ token: "s3cret", inference: true, log: (entry) => entries.push(entry) });
  const bearing = (value: string): RequestInit => ({ headers: { Authorization: value } });
  for (const value of ["", "s3cret", "Bearer", "Bearer s3cre", "Bearer s3cret2", "Basic s3cret"]) {
    await assertRefused(handler.fetch(post({}, bearing(value))), 401, "token");
  }
  for (const path of ["/v1/samplers", "/openapi.json", "/v2", "/v2/models/blobs", "/nothing?token=s3cret"]) {
    await assertRefused(handler.fetch(get(path)), 401, "token");
  }
  assertEquals((await handler.fetch(get("/healthz"))).status, 200);
  const response = await handler.fetch(post({}, bearing("bearer s3cret")));
  const { id, status, method, path } = entries.at(-1)!;
  assertEquals([id, status, method, path], [
    response.headers.get("X-Request-Id"),
    200,
    "POST",
    "/v1/samplers/blobs/sample",
  ]);
  assert(!JSON.stringify(entries).includes("s3cret"));
  for (const token of ["", "two words"]) {
    assert(!assertThrows(() => handlerOf({ token }), InputError, "token").message.includes("two words"));
  }
});

Deno.test("CORS is off unless origins are listed, and then covers refusals too", async () => {
  const from = (Origin: string, type = "application/json"): RequestInit => ({
    headers: { Origin, "Content-Type": type },
  });
  const allowed = (response: Response): string | null => response.headers.get("Access-Control-Allow-Origin");
  const app = "https://app.example";
  assertEquals(allowed(await handlerOf().fetch(post({}, from(app)))), null);
  await assertRefused(handlerOf().fetch(post({}, from(app, "text/plain"))), 415, "application/json");

  const handler = handlerOf({ cors: [app], token: "t" });
  const headers = { Origin: app, "Access-Control-Request-Headers": "authorization" };
  const preflight = await handler.fetch(get("/v1/samplers/blobs/sample", { method: "OPTIONS", headers }));
  assertEquals([preflight.status, allowed(preflight)], [204, app]);
  assertStringIncludes(preflight.headers.get("Access-Control-Allow-Headers")!, "authorization");
  const refused = await handler.fetch(post({}, from(app)));
  assertEquals([refused.status, allowed(refused)], [401, app]);
  assertEquals(allowed(await handler.fetch(post({}, from("https://other.example")))), null);
  assertThrows(() => handlerOf({ cors: [`${app}/`] }), InputError, "no path");
});
