import { startWorker } from "../../hosts/queue/mod.ts";
import { BackendError } from "../../mod.ts";
import { assert, assertEquals, assertRejects } from "../support/assert.ts";
import { writeFiles } from "../support/folder.ts";
import { testNeeding } from "../support/optional.ts";
import { REDIS, withRedis } from "../support/redis.ts";
import { collect, MIXTURE } from "./support.ts";

/** The first bytes that a submitter sends to a URL, in which PORT is that of a listener which then hangs up. */
async function firstBytes(url: string): Promise<string> {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const redis = url.replace("PORT", `${listener.addr.port}`);
  const stop = new AbortController();
  const job = collect({ sampler: "two", samples: 1, redis, signal: stop.signal }).catch(() => {});
  using connection = await listener.accept();
  const bytes = new Uint8Array(8192);
  const length = await connection.read(bytes) ?? 0;
  stop.abort();
  await job;
  return String.fromCharCode(...bytes.subarray(0, length));
}

Deno.test({ name: "TLS is used however it was asked for", sanitizeOps: false, sanitizeResources: false }, async () => {
  assert((await firstBytes("redis://:sesame@127.0.0.1:PORT")).includes("sesame"));
  const place = ":sesame@localhost:PORT";
  const schemes = ["rediss", "REDISS", "Rediss", " rediss", "red\tiss"].map((scheme) =>
    `${scheme}://${place}?family=4`
  );
  const queries = [`rediss://${place}?family=4&tls=`, `redis://${place}?family=4&ssl=true`];
  for (const url of [...schemes, ...queries]) {
    const sent = await firstBytes(url);
    // A handshake record, with the server's name in it.
    assertEquals(
      [sent.slice(0, 2), sent.includes("localhost"), sent.includes("sesame")],
      ["\x16\x03", true, false],
      url,
    );
  }
});

testNeeding(
  REDIS,
  "a user without INFO works, and one who lacks what jobs need is refused at once",
  () =>
    withRedis(async ({ url, client, folder }) => {
      const spec = writeFiles(folder, { "two.json": MIXTURE });
      const userWith = async (name: string, ...rules: string[]): Promise<string> => {
        await client.call("ACL", "SETUSER", name, "on", ">sesame", "~halfstep:*", "+@all", ...rules);
        return url.replace("//", `//${name}:sesame@`);
      };
      const [redis, lines] = [await userWith("careful", "-@dangerous"), [] as string[]];
      const worker = await startWorker([spec], { redis, backend: "reference", log: (line) => lines.push(line) });
      const job = { sampler: "two", samples: 4, shard: 2, backend: "reference", redis } as const;
      assertEquals((await collect(job).finally(worker.close)).values.length, 8);
      assertEquals(lines.filter((line) => !line.includes("done in")), []);

      const blocked = await userWith("blocked", "-@blocking", "-@stream");
      await assertRejects(() => startWorker([spec], { redis: blocked }), BackendError, "run BZPOPMIN, XADD");
    }),
);
