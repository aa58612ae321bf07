/** Bodies in and out, in bounded memory. */
import { InputError } from "../../core/errors.ts";
import { formatCount } from "../../core/limits.ts";
import { parseJsonBody, readUpTo } from "../../formats/http_body.ts";
import type { Ticket } from "./admission.ts";
import type { Limits } from "./options.ts";
import { Refusal } from "./refusal.ts";

const CHUNK_BYTES = 2 ** 16;

/** A page may post these types to any origin without asking it first, and so could spend a local server's time. */
const FORM_TYPES = /^\s*($|text\/plain|application\/x-www-form-urlencoded|multipart\/form-data)/i;

/** A request's bytes. */
export async function readBody(request: Request, limit: number, { signal }: Ticket): Promise<Uint8Array> {
  if (request.headers.has("Origin") && FORM_TYPES.test(request.headers.get("Content-Type") ?? "")) {
    throw new Refusal(415, 'A request from a page must have "Content-Type: application/json".');
  }
  if ((request.headers.get("Content-Encoding") ?? "identity") !== "identity") {
    throw new Refusal(415, "The body must not be compressed.");
  }
  const body = await readUpTo(request, limit, signal).catch((cause: unknown) => {
    throw cause instanceof Refusal ? cause : new Refusal(400, "The body was cut short.", { cause });
  });
  if (body) return body;
  throw new Refusal(413, `The body is past the limit of ${formatCount(limit)} bytes.`);
}

function nestsDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => nestsDeeper(inner, levels - 1));
}

/** A request's JSON. An empty body is an empty object. */
export async function readJson(request: Request, limits: Limits, ticket: Ticket): Promise<unknown> {
  const bytes = await readBody(request, limits.body, ticket);
  const json = bytes.length === 0 ? {} : parseJsonBody(bytes, "the request");
  if (!nestsDeeper(json, limits.nesting)) return json;
  throw new InputError(`Cannot read the request: its nesting is past the limit of ${limits.nesting} levels.`);
}

/**
 * A body that is made as the client takes it. It holds the ticket until it ends, so a slow reader counts against the
 * limits. `lastWords` gives the bytes that end it after a failure.
 */
export function streamBody(
  chunks: Iterator<Uint8Array> | AsyncIterator<Uint8Array>,
  ticket: Ticket,
  lastWords: (error: unknown) => Uint8Array,
): ReadableStream<Uint8Array> {
  let ending: Promise<void> | undefined;
  const end = (): Promise<void> => ending ??= Promise.resolve(chunks.return?.()).then(ticket.leave, ticket.leave);
  const fail = (controller: ReadableStreamDefaultController<Uint8Array>, error: unknown): void => {
    if (ending) return;
    end();
    controller.enqueue(lastWords(error));
    controller.close();
  };
  const { signal } = ticket;
  signal.throwIfAborted();
  ticket.held = true;
  return new ReadableStream({
    start: (controller) => signal.addEventListener("abort", () => fail(controller, signal.reason), { once: true }),
    async pull(controller): Promise<void> {
      try {
        const { done, value } = await chunks.next();
        if (ending) return;
        if (!done) return controller.enqueue(value);
        await end();
        controller.close();
      } catch (error) {
        fail(controller, error);
      }
    },
    cancel(): Promise<void> {
      const ended = end();
      ticket.abandon();
      return ended;
    },
  });
}

function* chunksOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
}

/** A finished response. A large one is streamed, and stops short of its stated length if its time runs out. */
export function sendBytes(bytes: Uint8Array, headers: HeadersInit, ticket: Ticket): Response {
  if (bytes.length <= CHUNK_BYTES) return new Response(bytes as Uint8Array<ArrayBuffer>, { headers });
  const all = new Headers(headers);
  all.set("Content-Length", String(bytes.length));
  return new Response(streamBody(chunksOf(bytes), ticket, () => new Uint8Array(0)), { headers: all });
}
