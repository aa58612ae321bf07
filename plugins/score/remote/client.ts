/** HTTP to one server: credentials, time-outs, retries and a bound on replies. */
import * as Effect from "effect/Effect";
import { type Files, formatCount, InputError, messageOf, ModelError } from "../../../plugin.ts";
import { readUpTo } from "../../../formats/http_body.ts";
import type { Message } from "../../../formats/inference.ts";
import type { RemoteSettings } from "./options.ts";
import { Failure, failureOf, type Patience, persist, UNKNOWN } from "./retry.ts";

const ERROR_BYTES = 2 ** 14;
/** Long enough for a server to restart and load its model. */
const DEFAULT_WAIT_SECONDS = 90;
const DEFAULT_RETRIES = 4;

/** A successful reply. */
export interface Reply {
  readonly body: Uint8Array;
  readonly headers: Headers;
}

/** A connection to one model on a server. A reply may have `limit` bytes. */
export interface Client {
  /** The model's path. Every path follows the server's `/v2`. */
  readonly path: string;
  /** Posts an inference request. `notify` hears of each wait for a model that has gone. */
  infer(message: Message, limit: number, notify: (status: string) => void): Effect.Effect<Reply, ModelError>;
  /** Gets the model's metadata. If the server has no such model, the options are at fault. */
  find(limit: number): Effect.Effect<Reply, InputError | ModelError>;
  /** Gets a path that a server need not offer. */
  probe(path: string, limit: number): Effect.Effect<Reply | undefined, ModelError>;
  /** An error that names the model and hides the credentials. `reason` follows a colon. */
  error(reason: string): ModelError;
}

/** The `error` of a protocol error object, or FastAPI's `detail`. Any other body, such as a proxy's page, is left out. */
async function complaintOf(response: Response, signal: AbortSignal): Promise<string> {
  try {
    const { detail, error = detail } = JSON.parse(
      new TextDecoder().decode(await readUpTo(response, ERROR_BYTES, signal)),
    );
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
  return failureOf(response, `the server answered ${status}${await complaintOf(response, signal)}${hint}`);
}

/** The client for a `remote` score's options. */
export function createClient(settings: RemoteSettings, files: Files): Client {
  const { url, model, version, headers, timeout, retries = DEFAULT_RETRIES } = settings;
  // Whoever counts the retries wants a failure after that many.
  const { wait = settings.retries === undefined ? DEFAULT_WAIT_SECONDS : 0 } = settings;
  const modelPath = `/models/${encodeURIComponent(model)}${version ? `/versions/${encodeURIComponent(version)}` : ""}`;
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
        throw new Failure("the reply was cut short.", "absent");
      });
      if (body) return { body, headers: response.headers };
      throw new Failure(`the reply is longer than the ${formatCount(limit)} bytes that it can need.`);
    } finally {
      // An unread body would hold its connection.
      response.body?.cancel().catch(() => {});
    }
  }

  const hide = (text: string): string =>
    secrets.reduce((shown, secret) => shown.replaceAll(secret, "[hidden]"), text).slice(0, 600);
  const error = (reason: string): ModelError =>
    new ModelError(`Cannot use the remote model ${JSON.stringify(model)} at ${origin}: ${hide(reason)}`);

  function attempt(path: string, limit: number, message?: Message): Effect.Effect<Reply, Failure> {
    const unreachable = (thrown: unknown): Failure =>
      new Failure(`the connection failed (${messageOf((thrown as Error)?.cause ?? thrown)}).`, "absent");
    return Effect.tryPromise({
      try: (signal) => exchange(path, limit, signal, message),
      catch: (thrown) => thrown instanceof Failure ? thrown : unreachable(thrown),
    }).pipe(Effect.timeoutOrElse({
      duration: 1000 * timeout,
      orElse: () => Effect.fail(new Failure(`it did not answer within the "timeout" of ${timeout} s.`, "slow")),
    }));
  }

  /** Servers answer 400, 404 or 500 both to a wrong request and for a model that is away, so the model is asked. */
  function diagnose(failure: Failure): Effect.Effect<never, Failure> {
    if (failure.kind !== "final" || ![400, 404, 500].includes(failure.status!)) return Effect.fail(failure);
    const away = Effect.fail(new Failure(failure.reason, "absent", failure.status));
    if (UNKNOWN.test(failure.reason)) return away;
    return Effect.matchEffect(attempt(`${modelPath}/ready`, ERROR_BYTES), {
      onSuccess: () => Effect.fail(failure),
      onFailure: ({ kind, status, reason }) =>
        kind !== "final" || status === 400 || UNKNOWN.test(reason) ? away : Effect.fail(failure),
    });
  }

  const patience = (expected: boolean, notify?: (status: string) => void): Patience => ({
    retries,
    wait,
    expected,
    onWait: (seconds, reason) => notify?.(`waiting for the server (${Math.round(seconds)} s): ${hide(reason)}`),
  });
  // Before a server has answered once, a failed connection more likely means a wrong address than a restart.
  const atFirst = patience(settings.wait !== undefined, files.notify);
  return {
    path: modelPath,
    error,
    infer: (message, limit, notify) =>
      persist(Effect.catch(attempt(`${modelPath}/infer`, limit, message), diagnose), patience(true, notify))
        .pipe(Effect.mapError(({ reason }) => error(reason))),
    find: (limit) =>
      Effect.mapError(
        persist(attempt(modelPath, limit), atFirst),
        ({ reason, status, kind }) =>
          kind === "final" && (status === 404 || UNKNOWN.test(reason))
            ? new InputError(`${error(reason).message.replace(/\.?$/, ".")} Check "model", "version" and "url".`)
            : error(reason),
      ),
    probe: (path, limit) =>
      Effect.catch(
        persist(attempt(path, limit), atFirst),
        ({ kind, status, reason }) =>
          kind === "final" && status ? Effect.succeed(undefined) : Effect.fail(error(reason)),
      ),
  };
}
