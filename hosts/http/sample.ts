/** The route that makes samples. */
import { parseAccept } from "hono/utils/accept";
import * as z from "zod/mini";
import { conditioningOption } from "../../core/conditioning.ts";
import { InputError } from "../../core/errors.ts";
import { defaulted, optional, whole } from "../../core/fields.ts";
import { LIMITS } from "../../core/limits.ts";
import { isRecord, parseOptions } from "../../core/options.ts";
import type { Report, RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import { describe } from "../../core/suggest.ts";
import { concatBytes } from "../../formats/elements.ts";
import { createEncoder, type Encoder } from "../../formats/output.ts";
import type { Ticket } from "./admission.ts";
import { readJson, sendBytes, streamBody } from "./body.ts";
import { fitToLimits } from "./cost.ts";
import type { HandlerLimits } from "./options.ts";
import type { Menu } from "./overrides.ts";
import { Refusal, toRefusal } from "./refusal.ts";
import { costOf, type Served } from "./served.ts";

/** What a route needs to answer one admitted request. */
export interface Exchange {
  readonly request: Request;
  readonly ticket: Ticket;
  readonly limits: HandlerLimits;
  /** Makes a text fit for the client. */
  redact(message: string): string;
  /** Logs a failure that came after the response began. */
  report(refusal: Refusal): void;
}

/** The media types on offer, best first. */
export const MEDIA_TYPES = {
  "application/json": "json",
  "application/x-npy": "npy",
  "application/octet-stream": "npy",
  "image/png": "png",
  "text/event-stream": "events",
} as const;

type MediaType = keyof typeof MEDIA_TYPES;
type Body = Pick<RunOptions, "samples" | "seed" | "first" | "conditioning"> & Parameters<Menu["build"]>[0];

/** The schema of a request's body. */
export const bodySchema: z.ZodMiniType<Body> = z.strictObject({
  samples: defaulted(whole({ min: 1, max: LIMITS.samples }), 1, "How many samples"),
  seed: defaulted(whole({ min: 0 }), 0, "The seed"),
  first: defaulted(whole({ min: 0, max: LIMITS.samples - 1 }), 0, "The index of the first sample"),
  conditioning: optional(
    conditioningOption,
    'The model\'s extra inputs: one value for all samples, one for each, or { "cycle": [...] }',
  ),
  scheduler: z.optional(z.unknown()),
  predictor: z.optional(z.unknown()),
  corrector: z.optional(z.unknown()),
});

/** The offered type that the client likes best. Each is judged by the narrowest range that covers it. */
function negotiate(accept: string): MediaType {
  const ranges = parseAccept(accept.toLowerCase());
  const offers = (Object.keys(MEDIA_TYPES) as MediaType[]).flatMap((type) => {
    const covering = [type, type.replace(/\/.*/, "/*"), "*/*"].map((name) => ranges.find((each) => each.type === name));
    const breadth = covering.findIndex(Boolean);
    const range = covering[breadth];
    return range && range.q > 0 ? [{ type, breadth, q: range.q, position: ranges.indexOf(range) }] : [];
  }).sort((a, b) => b.q - a.q || a.breadth - b.breadth || a.position - b.position);
  if (offers.length > 0) return offers[0].type;
  throw new Refusal(
    406,
    `Accept must allow one of ${Object.keys(MEDIA_TYPES).join(", ")}, received ${describe(accept)}.`,
  );
}

function serverSent(event: string, data: object): Uint8Array {
  return new TextEncoder().encode(`event: ${event}\ndata: ${JSON.stringify(data)}\n\n`);
}

async function* toServerSent(events: AsyncIterable<RunEvent>): AsyncGenerator<Uint8Array> {
  for await (const { type, ...event } of events) {
    if ("plan" in event) yield serverSent(type, { samples: event.plan.samples, ...costOf(event.plan) });
    else yield serverSent(type, "data" in event ? { ...event, data: Array.from(event.data) } : event);
  }
}

/** The report as a header: ASCII, and without the parts that have no bound on their length. */
function reportHeader({ names: _, warnings, ...report }: Report): string {
  const text = JSON.stringify({ ...report, warnings: warnings.slice(0, 4).map((line) => line.slice(0, 300)) });
  return text.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** The whole file is made before any is sent, so that a run that fails late still gets its own status. */
async function toFile(events: AsyncIterable<RunEvent>, encoder: Encoder): Promise<[Uint8Array, Report]> {
  const parts: Uint8Array[] = [];
  for await (const event of events) {
    if (event.type === "samples") parts.push(encoder.push(event.data));
    if (event.type === "done") return [concatBytes([...parts, encoder.finish(event.report)]), event.report];
  }
  throw new Error("The run ended without a report.");
}

async function* redacted(events: AsyncIterable<RunEvent>, { redact }: Exchange): AsyncGenerator<RunEvent> {
  for await (const event of events) {
    yield event.type === "done"
      ? { ...event, report: { ...event.report, warnings: event.report.warnings.map(redact) } }
      : event;
  }
}

/** Checks a request, costs it, waits for its turn and runs it. */
export async function answerSample(exchange: Exchange, served: Served, menu: Menu): Promise<Response> {
  const { request, ticket, limits } = exchange;
  const mediaType = negotiate(request.headers.get("Accept") || "*/*");
  const format = MEDIA_TYPES[mediaType];
  const json = await readJson(request, limits, ticket);
  if (!isRecord(json)) {
    throw new InputError(`The body must be an object such as { "samples": 4 }, received ${describe(json)}.`);
  }
  const { samples, seed, first, conditioning, ...entries } = parseOptions(bodySchema, json, "Cannot read the request");
  const changes = menu.build(entries, limits.steps);
  const overridden = Object.keys(changes).length > 0;
  const refusalOf = (error: unknown): Refusal => toRefusal(error, overridden || conditioning !== undefined);

  await served.load(ticket.signal);
  const sampler = overridden ? served.sampler.with(changes) : served.sampler;
  if (overridden) ticket.left.then(() => sampler.close()).catch(() => {});
  try {
    // An empty conditioning makes the plan insist on the inputs that the model needs.
    const run = {
      samples,
      seed,
      first,
      conditioning: conditioning ?? {},
      backend: served.backend,
      signal: ticket.signal,
    };
    const plan = await sampler.plan(run);
    const batch = fitToLimits(plan, limits);
    await ticket.turn();
    const events = redacted(sampler.stream({ ...run, batch }), exchange);
    const headers = { "Content-Type": mediaType, "Cache-Control": "no-store" };
    if (format !== "events") {
      const [bytes, report] = await toFile(events, await createEncoder(format, plan));
      return sendBytes(
        bytes,
        format === "json" ? headers : { ...headers, "Halfstep-Report": reportHeader(report) },
        ticket,
      );
    }
    const body = streamBody(toServerSent(events), ticket, (error) => {
      const refusal = refusalOf(error);
      exchange.report(refusal);
      return serverSent("error", { status: refusal.status, error: exchange.redact(refusal.message) });
    });
    // nginx would otherwise hold the events back.
    return new Response(body, { headers: { ...headers, "X-Accel-Buffering": "no" } });
  } catch (error) {
    throw refusalOf(error);
  }
}
