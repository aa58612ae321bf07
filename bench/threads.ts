// Two threads against one on a long run, with their start-up, as `halfstep sample --threads` runs them.
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { loadavg } from "node:os";
import process from "node:process";
import { streamOnThreads } from "../hosts/cli/threads.ts";
import { loadSpec } from "../hosts/files.ts";
import type { RunEvent } from "../mod.ts";
import { folderOf } from "../tests/support/folder.ts";

const PAIRS = 3;
/** The processor time of the run on one thread. */
const SECONDS = 10;

const SPECS = {
  mixture: {
    score: { type: "gaussian-mixture", means: [[-2, 0], [2, 0], [0, 2], [0, -2]], stds: 0.5 },
    scheduler: { type: "karras", steps: 40, window: 8 },
    predictor: { type: "randomized-midpoint" },
    corrector: { type: "ulmc" },
  },
  digits: { score: { type: "digits" } },
};

/** Seconds of processor time, over all threads. */
function processorSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

async function timed(events: AsyncIterable<RunEvent>): Promise<{ wall: number; processor: number; hash: string }> {
  const [began, used, hash] = [performance.now(), processorSeconds(), createHash("sha256")];
  for await (const event of events) if (event.type === "samples") hash.update(event.data);
  return { wall: (performance.now() - began) / 1000, processor: processorSeconds() - used, hash: hash.digest("hex") };
}

function spread(ratios: readonly number[]): string {
  const sorted = ratios.toSorted((a, b) => a - b).map((ratio) => ratio.toFixed(2));
  return `${sorted[sorted.length >> 1]}x (${sorted[0]} to ${sorted.at(-1)})`;
}

/** Prints the speed-up of two threads over one, in interleaved pairs. Throws if their samples differ in any bit. */
export async function benchThreads(): Promise<void> {
  using folder = folderOf();
  console.log(`load average before: ${loadavg()[0].toFixed(1)}`);
  for (const [name, json] of Object.entries(SPECS)) {
    const spec = folder.path(`${name}.json`);
    writeFileSync(spec, JSON.stringify(json));
    const sampler = await loadSpec(spec);
    let [samples, seconds] = [64, 0];
    while (seconds < 0.5) ({ processor: seconds } = await timed(sampler.stream({ samples: samples *= 2 })));
    samples = Math.round(samples * SECONDS / seconds);
    const pairs = [];
    for (let pair = 0; pair < PAIRS; pair++) {
      const one = await timed(sampler.stream({ samples }));
      const two = await timed(streamOnThreads({ sampler, spec, threads: 2 }, { samples }));
      if (one.hash !== two.hash) throw new Error(`Two threads changed the samples of ${name}.`);
      pairs.push({ wall: one.wall / two.wall, processor: two.processor / one.processor });
    }
    console.log(
      `${name}, ${samples} samples, bit-identical: two threads are ${
        spread(pairs.map(({ wall }) => wall))
      } as fast as one ` +
        `with their start-up, for ${spread(pairs.map(({ processor }) => processor))} the processor time`,
    );
  }
}

if (import.meta.main) await benchThreads();
