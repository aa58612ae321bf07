/** Reaches Redis, or says quickly why not. */
import { isIP } from "node:net";
import process from "node:process";
import * as Effect from "effect/Effect";
import type { Scope } from "effect/Scope";
import { BackendError, type HalfstepError, InputError, messageOf } from "../../core/errors.ts";
import { attempt } from "../../core/run/bridges.ts";
import { PREFIX } from "./keys.ts";
import { importLibraries, type Libraries, type Redis } from "./libraries.ts";

const DEFAULT_URL = "redis://127.0.0.1:6379";
const CONNECT_SECONDS = 3;
const RETRY_MS = 250;

/** A connection that comes back by itself when Redis does. Commands wait for it. */
export interface Connection {
  readonly redis: Redis;
  readonly bull: Pick<Libraries, "Queue" | "Worker">;
  /** What BullMQ's queues and workers need, to use it. */
  readonly bullOptions: object;
  /** The host and port. Messages show this, and never the URL. */
  readonly address: string;
  /** The text of an error, without the password or a full stop. */
  explain(error: unknown): string;
}

/** The URL that was given, else `REDIS_URL`, else that of this machine. */
export function redisUrl(given: string | undefined): string {
  return given ?? (process.env.REDIS_URL || DEFAULT_URL);
}

/** ioredis turns TLS on only for a literal `rediss://`, and then sends no server name, so that is settled here. */
function parseUrl(text: string): { href: string; address: string; secrets: string[]; tls?: object } {
  try {
    const { href, protocol, hostname, port, password, pathname, search, searchParams: query, hash } = new URL(text);
    // A password with a bare "/", "?" or "#" would pass for a host and port, and be shown.
    if (/^rediss?:$/.test(protocol) && hostname && /^\/?\d*$/.test(pathname) && !hash && !search.includes("@")) {
      const secrets = [password, decodeURIComponent(password), query.get("password") ?? ""].filter(Boolean);
      const asked = [...query].some(([key, value]) => /^(tls|ssl)$/i.test(key) && !/^(false|0)$/i.test(value));
      const servername = isIP(hostname.replace(/^\[|\]$/g, "")) ? undefined : hostname;
      const tls = protocol === "rediss:" || asked ? { servername, profile: query.get("tls") } : undefined;
      return { href, address: `${hostname}:${port || 6379}`, secrets, tls };
    }
  } catch {
    // The parser's own message quotes the URL.
  }
  throw new InputError(
    "The Redis URL must be redis://[USER:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS, with the password " +
      "percent-encoded.",
  );
}

/** Whether the user may run INFO, which Redis counts among the dangerous commands. Jobs can do without it. */
async function whenReady(redis: Redis): Promise<boolean> {
  // The listener stays, since ioredis prints any error that nobody hears.
  await new Promise((resolve, reject) => redis.once("ready", resolve).on("error", reject));
  const refused = (error: unknown): boolean | Promise<never> =>
    /^NOPERM|unknown command/.test(messageOf(error).replace(/^ERR /, "")) ? false : Promise.reject(error);
  return await redis.info().then(() => true, refused);
}

/** Connects, until the scope closes. */
export function* connect(url: string): Effect.gen.Return<Connection, HalfstepError, Scope> {
  const { href, address, secrets, tls } = parseUrl(url);
  const { Redis, ...bull } = yield* attempt(importLibraries);
  const explain = (error: unknown): string =>
    secrets.reduce((text, secret) => text.replaceAll(secret, "***"), messageOf(error) || "the connection failed")
      .replace(/\.$/, "");
  // The options come first, so that they win over the URL's query.
  const redis = new Redis({
    ...tls && { tls },
    maxRetriesPerRequest: null,
    retryStrategy: () => RETRY_MS,
    // A Redis that is reading its append-only file refuses commands. INFO tells, and without it they are sent again.
    enableReadyCheck: false,
    maxLoadingRetryTime: RETRY_MS,
    reconnectOnError: ({ message }: Error) => message.startsWith("LOADING") && 2,
  }, href);
  yield* Effect.addFinalizer(() => Effect.sync(() => redis.disconnect()));
  // No `cause`: an error of ioredis carries its command, and so the password.
  const unreachable = (why: string): BackendError =>
    new BackendError(`Cannot reach Redis at ${address}: ${why}. Start it, or give its URL in --redis or REDIS_URL.`);
  const hasInfo = yield* Effect.timeoutOrElse(
    Effect.tryPromise({ try: () => whenReady(redis), catch: (error) => unreachable(explain(error)) }),
    { duration: 1000 * CONNECT_SECONDS, orElse: () => Effect.fail(unreachable(`no answer in ${CONNECT_SECONDS} s`)) },
  );
  redis.options.enableReadyCheck = hasInfo;
  const bullOptions = { connection: redis, prefix: PREFIX, skipVersionCheck: !hasInfo };
  return { redis, bull, bullOptions, address, explain };
}

/** The answer to some commands. ioredis holds them while Redis is away, so this is where the waiting ends. */
export function ask<Answer>(
  { address, explain }: Connection,
  seconds: number,
  sent: Promise<Answer>,
  remedy = "",
): Effect.Effect<Answer, BackendError> {
  const failure = (why: string): BackendError => new BackendError(`Redis at ${address} ${why}. ${remedy}`.trim());
  return Effect.timeoutOrElse(
    Effect.tryPromise({ try: () => sent, catch: (error) => failure(`failed: ${explain(error)}`) }),
    { duration: 1000 * seconds, orElse: () => Effect.fail(failure(`has not answered for ${seconds} s`)) },
  );
}

/** Waits for some tidying up, but not for long, and whether or not it succeeds. */
export function tidy(seconds: number, work: readonly unknown[]): Effect.Effect<void> {
  return Effect.asVoid(Effect.timeoutOption(Effect.promise(() => Promise.allSettled(work)), 1000 * seconds));
}
