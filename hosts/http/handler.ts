import { type Context, Hono } from "hono";
import { cors } from "hono/cors";
import { timingSafeEqual } from "hono/utils/buffer";
import { describe, suggest } from "../../core/suggest.ts";
import { VERSION } from "../../core/version.ts";
import { BINARY_EXTENSION } from "../../formats/inference.ts";
import { builtins } from "../../compose/builtins.ts";
import { createAdmission } from "./admission.ts";
import { answerImages, IMAGES_PATH, imagesError } from "./images.ts";
import { answerInference, modelMetadata } from "./inference.ts";
import { openApiDocument } from "./openapi.ts";
import { checkHandlerOptions, type HandlerOptions } from "./options.ts";
import { createMenu } from "./overrides.ts";
import { createRedactor } from "./redact.ts";
import { Refusal, toRefusal } from "./refusal.ts";
import type { Exchange } from "./run.ts";
import { answerSample } from "./sample.ts";
import { describeServed, type Served, serveSampler } from "./served.ts";

/** Samplers on the web. It is a Cloudflare Worker's default export as it stands. */
export interface Handler {
  /** Answers a request, and never rejects. An edge runtime passes its `context`, so that a stopped run can clean up. */
  fetch(
    request: Request,
    environment?: unknown,
    context?: { waitUntil(work: Promise<unknown>): void },
  ): Promise<Response>;
  /** Refuses new requests, waits for the admitted ones, and stops those left after `graceSeconds`. Default 10. */
  close(graceSeconds?: number): Promise<void>;
}

/** What the routes know of a request beyond the request itself. */
interface Visit {
  readonly context: Parameters<Handler["fetch"]>[2];
  readonly path: string;
  /** Why it failed, if it has. */
  refusal?: Refusal;
  log(status: number, refusal?: Refusal): void;
}

type Call = Context<{ Bindings: Visit }>;

const HEALTH_PATHS = ["/healthz", "/v2/health/live", "/v2/health/ready"];
const EXPOSED_HEADERS = ["Halfstep-Report", "Inference-Header-Content-Length", "Retry-After", "X-Request-Id"];

/**
 * Serves samplers over HTTP. Throws an `InputError` for wrong options. Models are loaded on first use.
 *
 * @example
 * ```ts
 * import { gaussianMixture, pipeline } from "@halfstep/diffusion";
 * import { createHandler } from "@halfstep/diffusion/http";
 *
 * const handler = createHandler({ samplers: { blobs: pipeline({ score: gaussianMixture({ means: [[-2], [2]] }) }) } });
 * const request = new Request("http://localhost/v1/samplers/blobs/sample", { method: "POST", body: '{"samples":4}' });
 * const { data } = await (await handler.fetch(request)).json();
 * ```
 */
export function createHandler(options: HandlerOptions): Handler {
  const limits = checkHandlerOptions(options);
  const { samplers, plugins = [], backend = "auto", token, cors: origins = [] } = options;
  const served = new Map(Object.entries(samplers).map(([name, each]) => [name, serveSampler(name, each, backend)]));
  const names = [...served.keys()];
  const menu = createMenu([...builtins, ...plugins]);
  const redact = createRedactor(Object.values(samplers).map(({ spec }) => spec));
  const admission = createAdmission(limits);
  const app = new Hono<{ Bindings: Visit }>();

  /** All requests wait on the one load of a model, which workerd would drop with the request that began it. */
  function keepLoading({ env }: Call, each: Served): Served {
    env.context?.waitUntil(each.load().catch(() => {}));
    return each;
  }

  function find(call: Call, name: string = call.req.param("name")!): Served {
    if (served.has(name)) return keepLoading(call, served.get(name)!);
    throw new Refusal(404, `There is no sampler ${describe(name)}. ${suggest(name, names)}`);
  }

  async function findPrompted(call: Call, name?: string): Promise<Served> {
    for (const each of name === undefined ? names : [name]) {
      const found = find(call, each);
      if ((await found.load(call.req.raw.signal)).plan.plugins.encoder) return found;
    }
    throw new Refusal(400, name === undefined ? "No sampler here takes a prompt." : `"${name}" takes no prompt.`);
  }

  function refuse(visit: Visit, error: unknown): Response {
    const refusal = visit.refusal = toRefusal(error);
    const [{ status, headers }, message] = [refusal, redact(refusal.message)];
    return Response.json({ error: visit.path === IMAGES_PATH ? imagesError(refusal, message) : message }, {
      status,
      headers,
    });
  }

  /** Answers within a place in the queue. */
  async function admit(call: Call, answer: (exchange: Exchange) => Promise<Response>): Promise<Response> {
    const request = call.req.raw;
    const ticket = admission.enter(request.signal);
    // Without this, workerd drops a request whose client has gone, and its place would never be freed.
    call.env.context?.waitUntil(ticket.left);
    const logFailure = (refusal: Refusal): void => call.env.log(refusal.status, refusal);
    try {
      return await answer({ request, ticket, limits, redact, logFailure });
    } finally {
      if (!ticket.held) ticket.leave();
    }
  }

  /** The same for a route that names its sampler. An unknown name takes no place. */
  function admitNamed(
    answer: (exchange: Exchange, served: Served) => Promise<Response>,
  ): (call: Call) => Promise<Response> {
    return (call) => {
      const each = find(call);
      return admit(call, (exchange) => answer(exchange, each));
    };
  }

  function route(method: "GET" | "POST", path: string, answer: (call: Call) => Response | Promise<Response>): void {
    app.on(method, path, answer);
    app.all(path, () => {
      throw new Refusal(405, `This route takes ${method}.`, { headers: { Allow: method } });
    });
  }

  app.onError((error, call) => refuse(call.env, error));
  app.notFound(({ env }) =>
    refuse(env, new Refusal(404, "There is no such route. The openapi.json route lists them."))
  );
  if (origins.length > 0) {
    const origin = origins.includes("*") ? "*" : [...origins];
    app.use(cors({ origin, allowMethods: ["GET", "POST"], exposeHeaders: EXPOSED_HEADERS, maxAge: 600 }));
  }
  if (token !== undefined) {
    app.use(async ({ req }, next) => {
      const given = /^bearer +(.*)$/i.exec(req.header("Authorization") ?? "")?.[1] ?? "";
      if (HEALTH_PATHS.includes(req.path) || await timingSafeEqual(token, given)) return next();
      throw new Refusal(401, "The bearer token is missing or wrong.", { headers: { "WWW-Authenticate": "Bearer" } });
    });
  }

  let document: object | undefined;
  route("GET", "/openapi.json", () => Response.json(document ??= openApiDocument(names, menu, limits, !!token)));
  route("GET", "/healthz", () => {
    const { open, ...load } = admission.load();
    return Response.json({ status: open ? "ok" : "stopping", ...load }, { status: open ? 200 : 503 });
  });
  route("GET", "/v1/samplers", async (call) => {
    const listed = [...served.values()].map((each) => describeServed(keepLoading(call, each), call.req.raw.signal));
    return Response.json({ samplers: await Promise.all(listed), limits });
  });
  route("POST", "/v1/samplers/:name/sample", admitNamed((exchange, each) => answerSample(exchange, each, menu)));
  route(
    "POST",
    IMAGES_PATH,
    (call) => admit(call, (exchange) => answerImages(exchange, (name) => findPrompted(call, name))),
  );
  route(
    "GET",
    "/v1/models",
    () =>
      Response.json({
        object: "list",
        data: names.map((id) => ({ id, object: "model", created: 0, owned_by: "halfstep" })),
      }),
  );

  if (options.inference) {
    const metadata = (call: Call): Promise<object> => modelMetadata(find(call), limits, call.req.raw.signal);
    route("GET", "/v2", () => Response.json({ name: "halfstep", version: VERSION, extensions: [BINARY_EXTENSION] }));
    route("GET", "/v2/health/live", () => Response.json({ live: true }));
    route("GET", "/v2/health/ready", () => {
      const { open } = admission.load();
      return Response.json({ ready: open }, { status: open ? 200 : 503 });
    });
    for (const model of ["/v2/models/:name", "/v2/models/:name/versions/1"]) {
      route("GET", model, async (call) => Response.json(await metadata(call)));
      route("GET", `${model}/ready`, async (call) => {
        await metadata(call);
        return Response.json({ name: find(call).name, ready: true });
      });
      route("POST", `${model}/infer`, admitNamed(answerInference));
    }
  }

  return {
    close: (graceSeconds = 10) => admission.close(graceSeconds),
    async fetch(request, _environment, context): Promise<Response> {
      const [id, began, path] = [crypto.randomUUID(), performance.now(), new URL(request.url).pathname];
      const log: Visit["log"] = (status, refusal) => {
        try {
          options.log?.({
            time: new Date().toISOString(),
            id,
            method: request.method,
            path: path.slice(0, 200),
            status,
            milliseconds: Math.round(10 * (performance.now() - began)) / 10,
            ...refusal && { error: refusal.detail },
          });
        } catch {
          // A log that fails must not cost the client its answer.
        }
      };
      const visit: Visit = { context, path, log };
      let response: Response;
      try {
        response = await app.fetch(request, visit);
      } catch (error) {
        // Hono passes on whatever is thrown that is not an Error.
        response = refuse(visit, error);
      }
      response.headers.set("X-Request-Id", id);
      response.headers.set("X-Content-Type-Options", "nosniff");
      log(response.status, visit.refusal);
      return response;
    },
  };
}
