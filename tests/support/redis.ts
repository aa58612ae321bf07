// A private redis-server, on a free loopback port and in a temporary folder.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { Redis } from "ioredis";

/** What queue tests need: pass it to `testNeeding`. */
export const REDIS = {
  what: "redis-server on PATH",
  present: (Deno.env.get("PATH") ?? "").split(delimiter).some((folder) => existsSync(join(folder, "redis-server"))),
};

export interface TestRedis {
  readonly url: string;
  /** A temporary folder, which the test may use too. */
  readonly folder: string;
  /** A connection for looking inside. */
  readonly client: Redis;
  /** Kills the server with no warning. */
  kill(): Promise<void>;
  /** Starts it again, from its append-only file. */
  start(): Promise<void>;
}

/** A loopback port that nothing listens on. */
export function freePort(): number {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  return listener.addr.port;
}

/** Runs `body` with a server of its own. */
export async function withRedis<T>(
  body: (redis: TestRedis) => Promise<T>,
  { password = "", appendOnly = true } = {},
): Promise<T> {
  const [folder, port] = [await Deno.makeTempDir({ prefix: "halfstep-redis-" }), freePort()];
  const url = `redis://${password && `:${encodeURIComponent(password)}@`}127.0.0.1:${port}`;
  const settings = { bind: "127.0.0.1", port, dir: folder, save: "", appendonly: appendOnly ? "yes" : "no" };
  const args = Object.entries({ ...settings, requirepass: password }).flatMap((
    [key, value],
  ) => [`--${key}`, `${value}`]);
  const client = new Redis(url, { retryStrategy: () => 50, maxRetriesPerRequest: null, lazyConnect: true });
  client.on("error", () => {});
  let server: Deno.ChildProcess | undefined;
  const redis: TestRedis = {
    url,
    folder,
    client,
    async start() {
      server = new Deno.Command("redis-server", { args, stdout: "null" }).spawn();
      const ended = server.status.then(({ code }) => `redis-server ended with status ${code}`);
      const answer = await Promise.race([client.ping(), ended]);
      if (answer !== "PONG") throw new Error(answer);
    },
    async kill() {
      const running = server;
      server = undefined;
      running?.kill("SIGKILL");
      await running?.status;
    },
  };
  try {
    await redis.start();
    return await body(redis);
  } finally {
    client.disconnect();
    await redis.kill();
    await Deno.remove(folder, { recursive: true });
  }
}
