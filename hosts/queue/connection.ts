/** Reaches Redis, or says quickly why not. */
import type * as Bull from "bullmq";
import type { Redis } from "ioredis";
import process from "node:process";
import { BackendError, InputError, messageOf } from "../../core/errors.ts";

const DEFAULT_URL = "redis://127.0.0.1:6379";
const CONNECT_MS = 3000;
const RETRY_MS = 250;

/** A connection that comes back by itself when Redis does. Commands wait for it. */
export interface Connection {
  readonly redis: Redis;
  readonly bull: typeof Bull;
  /** The host and port. Messages show this, and never the URL. */
  readonly address: string;
  /** The text of an error, without the password. */
  explain(error: unknown): string;
}

async function importLibraries(): Promise<[typeof Bull, typeof Redis]> {
  try {
    const [bull, { Redis }] = await Promise.all([import("bullmq"), import("ioredis")]);
    return [bull, Redis];
  } catch (cause) {
    throw new BackendError('Jobs need two more packages. Install them with "npm install bullmq ioredis".', { cause });
  }
}

function parseUrl(text: string): { address: string; secrets: string[] } {
  try {
    const { protocol, hostname, port, password, pathname, search, hash } = new URL(text);
    // A password with a bare "/", "?" or "#" would pass for a host and port, and be shown.
    if (/^rediss?:$/.test(protocol) && hostname && /^\/?\d*$/.test(pathname) && !hash && !search.includes("@")) {
      const secrets = [password, decodeURIComponent(password), new URLSearchParams(search).get("password") ?? ""];
      return { address: `${hostname}:${port || 6379}`, secrets: secrets.filter((secret) => secret !== "") };
    }
  } catch {
    // The parser's own message quotes the URL.
  }
  throw new InputError(
    "The Redis URL must be redis://[USER:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS, with the password " +
      "percent-encoded.",
  );
}

/** Connects to `url`, else to `REDIS_URL`, else to this machine. */
export async function connect(url: string = process.env.REDIS_URL || DEFAULT_URL): Promise<Connection> {
  const { address, secrets } = parseUrl(url);
  const [bull, Client] = await importLibraries();
  const explain = (error: unknown): string =>
    secrets.reduce((text, secret) => text.replaceAll(secret, "***"), messageOf(error) || "the connection failed");
  const redis = new Client(url, {
    maxRetriesPerRequest: null,
    retryStrategy: () => RETRY_MS,
    // By default a Redis that is reading its append-only file is asked again only after up to ten seconds.
    maxLoadingRetryTime: RETRY_MS,
  });
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer in ${CONNECT_MS / 1000} s`)), CONNECT_MS);
      // The listener stays, since ioredis prints any error that nobody hears.
      redis.once("ready", resolve).on("error", reject);
    });
  } catch (error) {
    redis.disconnect();
    // No `cause`: an error of ioredis carries its command, and so the password.
    throw new BackendError(
      `Cannot reach Redis at ${address}: ${explain(error).replace(/\.$/, "")}. Start it, or give its URL in --redis ` +
        "or REDIS_URL.",
    );
  } finally {
    clearTimeout(timer);
  }
  return { redis, bull, address, explain };
}
