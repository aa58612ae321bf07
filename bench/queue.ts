// What a shard and a byte cost Redis and the submitter, the two parts of a job that more workers do not share.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { loadavg } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { submitJob } from "../hosts/queue/mod.ts";
import { createEncoder } from "../formats/output.ts";
import { createOutputFile } from "../hosts/cli/output_file.ts";
import { REDIS, type TestRedis, withRedis } from "../tests/support/redis.ts";
import { spreadOf } from "./speed/race.ts";

const WIDTH = 256;
const MEBIBYTE_SAMPLES = 2 ** 20 / (4 * WIDTH);
const REPEATS = 3;

/** One step of one Gaussian: next to no work, so that the queue is all that is left. */
const SPEC = {
  score: { type: "gaussian-mixture", means: [Array(WIDTH).fill(0)], stds: 1 },
  scheduler: { type: "sigmas", values: [1, 0] },
};

/** Milliseconds per shard. Processor time, unlike wall time, hardly depends on what else the machine does. */
interface Costs {
  readonly redis: number;
  readonly submitter: number;
  readonly wall: number;
}

async function clocks({ client }: TestRedis): Promise<Costs> {
  const info = await client.info("cpu");
  const redis = [...info.matchAll(/^used_cpu_(?:sys|user)(?:_children)?:([\d.]+)/gm)]
    .reduce((sum, [, seconds]) => sum + 1000 * Number(seconds), 0);
  const { user, system } = process.cpuUsage();
  return { redis, submitter: (user + system) / 1000, wall: performance.now() };
}

/** One job as `halfstep submit` runs it, with a resume file and a .npy file. */
async function costsOf(redis: TestRedis, shard: number, shards: number): Promise<Costs> {
  const [samples, resumeFile] = [shard * shards, join(redis.folder, "out.resume")];
  const encoder = await createEncoder("npy", { samples, shape: [WIDTH], precision: "f32" });
  const file = createOutputFile(join(redis.folder, "out.npy"));
  const before = await clocks(redis);
  for await (const event of submitJob({ sampler: "wide", samples, shard, resumeFile, redis: redis.url })) {
    if (event.type === "samples") file.write(encoder.push(event.data));
  }
  const after = await clocks(redis);
  file.discard();
  rmSync(resumeFile);
  const per = (key: keyof Costs): number => (after[key] - before[key]) / shards;
  return { redis: per("redis"), submitter: per("submitter"), wall: per("wall") };
}

async function medianCosts(redis: TestRedis, shard: number, shards: number): Promise<Costs> {
  const runs: Costs[] = [];
  for (let run = 0; run < REPEATS; run++) runs.push(await costsOf(redis, shard, shards));
  const median = (key: keyof Costs): number => spreadOf(runs.map((run) => run[key])).median;
  return { redis: median("redis"), submitter: median("submitter"), wall: median("wall") };
}

/** Prints the cost per shard and per mebibyte, on loopback with one worker and the append-only file on. */
export async function benchQueue(): Promise<void> {
  if (!REDIS.present) return console.log(`queue: skipped, needs ${REDIS.what}`);
  console.log(`load average before: ${loadavg()[0].toFixed(1)}`);
  await withRedis(async (redis) => {
    const spec = join(redis.folder, "wide.json");
    writeFileSync(spec, JSON.stringify(SPEC));
    const main = fileURLToPath(new URL("../hosts/cli/main.ts", import.meta.url));
    const args = ["run", "-A", "--no-check", main, "work", spec, "--redis", redis.url];
    const worker = spawn(process.execPath, args, { stdio: "ignore" });
    const ended = once(worker, "exit");
    try {
      await costsOf(redis, 1, 300);
      const [small, large] = [await medianCosts(redis, 1, 1000), await medianCosts(redis, MEBIBYTE_SAMPLES, 100)];
      for (const key of ["redis", "submitter", "wall"] as const) {
        const what = key === "wall" ? "wall time, with the worker's" : `processor time of the ${key}`;
        console.log(
          `${what}: ${small[key].toFixed(2)} ms per shard, ${(large[key] - small[key]).toFixed(1)} ms per MiB`,
        );
      }
      const rate = 1000 / Math.max(large.redis, large.submitter);
      console.log(`one job tops out near ${rate.toFixed(0)} shards of 1 MiB a second`);
    } finally {
      worker.kill("SIGKILL");
      await ended;
    }
  });
}

if (import.meta.main) await benchQueue();
