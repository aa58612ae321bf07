// `halfstep serve` in a process of its own, under many clients on loopback. Every answer is checked.
import { isDeepStrictEqual } from "node:util";
import { decodeNpy } from "../formats/npy.ts";
import { digits } from "../hosts/digits.ts";
import { fromSpec } from "../mod.ts";
import { startServe } from "../tests/http/processes.ts";
import { eventsOf, post, untilLoad } from "../tests/http/support.ts";
import { folderOf } from "../tests/support/folder.ts";
import { sleep } from "../tests/support/wait.ts";

const SPECS = {
  digits: { score: { type: "digits" } },
  blobs: { score: { type: "gaussian-mixture", means: [[-2, 0], [2, 1]], stds: 0.5 } },
};
const OVERRIDES = [{}, { predictor: { type: "randomized-midpoint" }, scheduler: { type: "karras", steps: 12 } }];
const FORMATS = ["application/json", "application/x-npy", "text/event-stream"];
const [SEEDS, POOL, MOST_SAMPLES] = [5, 64, 4];

const BAD: readonly (readonly [status: number, body: unknown])[] = [
  [400, '{"samples":'],
  [400, { samples: 1e9 }],
  [400, { scheduler: { type: "karras", steps: 1e6 } }],
  [400, { score: { type: "module", path: "model.js" } }],
  [400, "[".repeat(5000) + "]".repeat(5000)],
  [400, { conditioning: { label: 99 } }],
  [413, " ".repeat(2 ** 18 + 1)],
];

/** It would take many seconds, so a server that ran it for nobody would soon stall. */
const ABANDONED = { samples: 50, scheduler: { type: "karras", steps: 10_000 } };

/** What a load test saw. */
interface LoadResult {
  /** Requests by outcome. `busy` is a 429, `lost` a failed connection, and `wrong` any other surprise, such as a 500. */
  readonly counts: Readonly<Record<"right" | "refused" | "abandoned" | "busy" | "lost" | "wrong", number>>;
  /** The 5xx entries in the server's own log, which also covers the requests that were abandoned. */
  readonly serverErrors: number;
  readonly perSecond: number;
  /** The latency of good requests, in milliseconds. */
  readonly median: number;
  readonly p99: number;
  /** The server's memory after each tenth of the requests. */
  readonly megabytes: readonly number[];
}

/** A pool of local samples for each sampler, override and seed. A good request asks for a slice of one. */
async function makePools() {
  const pools = [];
  for (const [name, spec] of Object.entries(SPECS)) {
    for (const overrides of OVERRIDES) {
      const sampler = fromSpec({ ...spec, ...overrides }, { plugins: [digits] });
      for (let seed = 0; seed < SEEDS; seed++) {
        pools.push({ name, body: { ...overrides, seed }, data: (await sampler.sample({ samples: POOL, seed })).data });
      }
    }
  }
  return pools;
}

async function valuesOf(response: Response, format: string): Promise<Float32Array> {
  if (format === "application/json") return Float32Array.from((await response.json()).data);
  if (format === "application/x-npy") return Float32Array.from(decodeNpy(await response.bytes(), "reply").data);
  return Float32Array.from((await eventsOf(response)).flatMap(({ data = [] }) => data));
}

/** Runs the load: of every ten requests, eight are good, one is bad and one is abandoned. */
export async function runLoad(requests: number, clients: number): Promise<LoadResult> {
  const pools = await makePools();
  using folder = folderOf({ "digits.json": SPECS.digits, "blobs.json": SPECS.blobs });
  await using server = await startServe([folder.path("digits.json"), folder.path("blobs.json")]);
  const latencies: number[] = [];

  async function one(index: number): Promise<keyof LoadResult["counts"]> {
    const round = Math.floor(index / 10);
    const headers = { Accept: FORMATS[index % FORMATS.length] };
    if (index % 10 === 9) {
      const leaving = new AbortController();
      const request = post(ABANDONED, { headers, signal: leaving.signal }, "digits", server.url);
      const reading = fetch(request).then((response) => response.text()).catch(() => {});
      // Some leave at once, some from the queue, and some in the middle of a run.
      await sleep((round * 37) % 300);
      leaving.abort();
      await reading;
      return "abandoned";
    }
    const { name, body, data } = pools[(index + round) % pools.length];
    const [first, samples] = [(index * 7) % (POOL - MOST_SAMPLES), 1 + round % MOST_SAMPLES];
    const [status, sent] = index % 10 === 4 ? BAD[round % BAD.length] : [200, { ...body, first, samples }];
    const began = performance.now();
    const response = await fetch(post(sent, { headers }, name, server.url));
    if (response.status !== 200) {
      const { error } = await response.json();
      return response.status === 429 ? "busy" : response.status === status && error ? "refused" : "wrong";
    }
    const values = await valuesOf(response, headers.Accept);
    latencies.push(performance.now() - began);
    const width = data.length / POOL;
    return status === 200 && isDeepStrictEqual(values, data.slice(first * width, (first + samples) * width))
      ? "right"
      : "wrong";
  }

  const counts = { right: 0, refused: 0, abandoned: 0, busy: 0, lost: 0, wrong: 0 };
  const megabytes: number[] = [];
  let [next, finished] = [0, 0];
  const began = performance.now();
  await Promise.all(Array.from({ length: clients }, async () => {
    while (next < requests) {
      counts[await one(next++).catch((error) => error instanceof TypeError ? "lost" as const : "wrong" as const)]++;
      if (++finished % Math.ceil(requests / 10) === 0) megabytes.push(Math.round(server.memory() / 1e6));
    }
  }));
  const perSecond = 1000 * requests / (performance.now() - began);
  await untilLoad(server.url, 0, 0);
  await server.stop();
  latencies.sort((a, b) => a - b);
  const [median, p99] = [0.5, 0.99].map((share) => latencies[Math.floor(share * latencies.length)]);
  return { counts, serverErrors: server.errors().match(/"status":5/g)?.length ?? 0, perSecond, median, p99, megabytes };
}

/** Prints the outcome of 10,000 requests from 64 clients, and throws if an answer was wrong or lost. */
export async function benchLoad(): Promise<LoadResult> {
  const result = await runLoad(10_000, 64);
  const { counts, serverErrors, perSecond, median, p99, megabytes } = result;
  console.log(`${Object.entries(counts).map(([outcome, n]) => `${n} ${outcome}`).join(", ")}; ${serverErrors} 5xx`);
  console.log(
    `${perSecond.toFixed(0)} requests/s; median ${median.toFixed(0)} ms, 99th percentile ${p99.toFixed(0)} ms`,
  );
  console.log(`server memory after each 1,000 requests, in MB: ${megabytes.join(", ")}`);
  if (counts.wrong + counts.lost + serverErrors > 0) throw new Error("The server failed under load.");
  return result;
}

if (import.meta.main) await benchLoad();
