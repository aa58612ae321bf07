/** HTTP to one server: credentials, time-outs, retries and a bound on replies. */
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { type Files, formatCount, InputError, messageOf, ModelError } from "../../../plugin.ts";
import { readUpTo } from "../../../formats/http_body.ts";
import type { Message } from "../../../formats/inference.ts";
import type { RemoteSettings } from "./options.ts";

const FIRST_DELAY_MS = 200;
const LONGEST_BACKOFF_MS = 10_000;
/** A server that asks for a longer pause is not waited for. */
const LONGEST_PAUSE_MS = 120_000;
const PASSING_STATUSES = [408, 429, 502, 503, 504];
const ERROR_BYTES = 2 ** 14;

/** Why one attempt failed. It keeps no cause, since a runtime's errors may quote the request's headers. */
class Failure {
  constructor(
    readonly reason: string,
    /** The least pause before another attempt, if one is worth making. */
    readonly pauseMs?: number,
    readonly status?: number,
  ) {}
}

/** A successful reply. */
export interface Reply {
  readonly body: Uint8Array;
  readonly headers: Headers;
}

/** A connection to a server. Paths follow its `/v2`, and a reply may have `limit` bytes. */
export interface Client {
  /** Posts a message. */
  send(path: string, limit: number, message: Message): Effect.Effect<Reply, ModelError>;
  /** Gets the model's own path. If the server has none, the options are at fault. */
  find(path: string, limit: number): Effect.Effect<Reply, InputError | ModelError>;
  /** Gets a path that a server need not offer. */
  probe(path: string, limit: number): Effect.Effect<Reply | undefined, ModelError>;
  /** An error that names the model and hides the credentials. `reason` follows a colon. */
  error(reason: string): ModelError;
}

/** `Retry-After` holds seconds or a date. */
function pauseOf(headers: Headers): number {
  const text = headers.get("Retry-After") ?? "";
  const pause = /^\d+(\.\d+)?$/.test(text) ? 1000 * Number(text) : Date.parse(text) - Date.now();
  return pause > 0 ? pause : 0;
}

/** The `error` of a protocol error object. Any other body, such as a proxy's page, is left out. */
async function complaintOf(response: Response, signal: AbortSignal): Promise<string> {
  try {
    const { error } = JSON.parse(new TextDecoder().decode(await readUpTo(response, ERROR_BYTES, signal)));
    return typeof error === "string" ? `: ${error.replace(/\p{C}+/gu, " ")}` : ".";
  } catch {
    return ".";
  }
}

async function refusalOf(response: Response, signal: AbortSignal): Promise<Failure> {
  const { status } = response;
  // A browser hides a redirect's status behind 0.
  if (status < 400) {
    return new Failure('the server redirected, which is never followed. Set "url" to the final address.');
  }
  const hint = status === 401 || status === 403 ? ' Check HALFSTEP_REMOTE_TOKENS, or "headers" in code.' : "";
  const reason = `the server answered ${status}${await complaintOf(response, signal)}${hint}`;
  if (!PASSING_STATUSES.includes(status)) return new Failure(reason, undefined, status);
  const pause = pauseOf(response.headers);
  return pause <= LONGEST_PAUSE_MS
    ? new Failure(reason, pause)
    : new Failure(`${reason} It asks for a pause of ${Math.round(pause / 1000)} s, which is too long to wait.`);
}

const backoff = Schedule.exponential(FIRST_DELAY_MS).pipe(
  Schedule.jittered,
  Schedule.setInputType<Failure>(),
  Schedule.modifyDelay(({ input, duration }) =>
    Effect.succeed(Math.max(input.pauseMs ?? 0, Math.min(Duration.toMillis(duration), LONGEST_BACKOFF_MS)))
  ),
);

/** The client for a `remote` score's options. */
export function createClient({ url, model, headers, timeout, retries }: RemoteSettings, files: Files): Client {
  const { origin, pathname } = new URL(url);
  const base = `${origin}${pathname.replace(/(\/v2)?\/*$/, "")}/v2`;
  const token = headers ? undefined : files.token?.(origin);
  /** The latest credentials, to blank out of whatever a server sends back. Tokens may rotate, so only a few stay. */
  let secrets: string[] = [];

  async function credentials(): Promise<Headers> {
    try {
      const given = new Headers(headers ? await headers() : token ? { Authorization: `Bearer ${token}` } : {});
      const words = [...given.values()].flatMap((value) => value.replace(/^(bearer|basic) +/i, "") || []);
      secrets = [...new Set([...words, ...secrets])].slice(0, 64);
      return given;
    } catch {
      throw new Failure('"headers" threw, or a credential is no valid header. The details may hold it, so are hidden.');
    }
  }

  async function exchange(path: string, limit: number, signal: AbortSignal, message?: Message): Promise<Reply> {
    const sent = await credentials();
    message?.headers.forEach((value, name) => sent.set(name, value));
    const method = message ? "POST" : "GET";
    const response = await fetch(base + path, {
      method,
      headers: sent,
      body: message?.body,
      redirect: "manual",
      signal,
    });
    try {
      if (!response.ok) throw await refusalOf(response, signal);
      const body = await readUpTo(response, limit, signal).catch(() => {
        throw new Failure("the reply was cut short.", 0);
      });
      if (body) return { body, headers: response.headers };
      throw new Failure(`the reply is longer than the ${formatCount(limit)} bytes that it can need.`);
    } finally {
      // An unread body would hold its connection.
      response.body?.cancel().catch(() => {});
    }
  }

  function error(reason: string): ModelError {
    const shown = secrets.reduce((text, secret) => text.replaceAll(secret, "[hidden]"), reason).slice(0, 600);
    return new ModelError(`Cannot use the remote model ${JSON.stringify(model)} at ${origin}: ${shown}`);
  }

  function attempts(path: string, limit: number, message?: Message): Effect.Effect<Reply, Failure> {
    const unreachable = (thrown: unknown): Failure =>
      new Failure(`the connection failed (${messageOf((thrown as Error)?.cause ?? thrown)}).`, 0);
    return Effect.tryPromise({
      try: (signal) => exchange(path, limit, signal, message),
      catch: (thrown) => thrown instanceof Failure ? thrown : unreachable(thrown),
    }).pipe(
      Effect.timeoutOrElse({
        duration: 1000 * timeout,
        orElse: () => Effect.fail(new Failure(`it did not answer within the "timeout" of ${timeout} s.`, 0)),
      }),
      Effect.retry({ schedule: backoff, times: retries, while: ({ pauseMs }) => pauseMs !== undefined }),
    );
  }

  const finalError = ({ reason, pauseMs }: Failure): ModelError =>
    error(pauseMs !== undefined && retries > 0 ? `after ${retries + 1} attempts, ${reason}` : reason);

  return {
    error,
    send: (path, limit, message) => Effect.mapError(attempts(path, limit, message), finalError),
    find: (path, limit) =>
      Effect.mapError(
        attempts(path, limit),
        (failure) =>
          failure.status === 404
            ? new InputError(
              `${error(failure.reason).message.replace(/\.?$/, ".")} Check "model", "version" and "url".`,
            )
            : finalError(failure),
      ),
    probe: (path, limit) =>
      attempts(path, limit).pipe(
        Effect.catch((failure) => failure.status ? Effect.succeed(undefined) : Effect.fail(finalError(failure))),
      ),
  };
}
