// Reading a file ten times as large should take about ten times the time and memory.
import { execFileSync } from "node:child_process";
import { appendFileSync, existsSync, readFileSync, statSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { createEncoder, formatOf } from "../formats/output.ts";
import { decodeArray } from "../formats/table.ts";
import { folderOf } from "../tests/support/folder.ts";

const WIDTH = 10;
const BATCH = 10_000;
const REPEATS = 3;

interface Cost {
  readonly seconds: number;
  readonly megabytes: number;
}

async function writeTable(path: string, samples: number): Promise<void> {
  const encoder = await createEncoder(formatOf(path), { samples, shape: [WIDTH], precision: "f32" });
  const bytes = (first: number) => encoder.push(new Float32Array(BATCH * WIDTH).map((_, i) => Math.sin(first + i)));
  for (let first = 0; first < samples; first += BATCH) appendFileSync(path, bytes(first));
  appendFileSync(path, encoder.finish());
}

/** On Linux, `maxRSS` starts from the parent's peak, which would hide a small file's. */
function peakBytes(): number {
  const status = existsSync("/proc/self/status") ? readFileSync("/proc/self/status", "utf8") : "";
  return 1024 * Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS);
}

/** Runs in a process of its own, since a peak of memory cannot be reset. A small file loads and warms the reader. */
async function measure(warmUp: string, path: string): Promise<Cost> {
  await decodeArray(readFileSync(warmUp), warmUp);
  const before = process.memoryUsage().rss;
  const bytes = readFileSync(path);
  const start = performance.now();
  await decodeArray(bytes, path);
  const seconds = (performance.now() - start) / 1000;
  return { seconds, megabytes: (peakBytes() - before) / 1e6 };
}

/** The least of a few runs: other work on the machine only ever adds. */
function costOf(warmUp: string, path: string): Cost {
  const args = ["run", "-A", "--no-check", fileURLToPath(import.meta.url), warmUp, path];
  const runs = Array.from({ length: REPEATS }, (): Cost => JSON.parse(String(execFileSync(process.execPath, args))));
  const least = (key: keyof Cost) => Math.min(...runs.map((run) => run[key]));
  return { seconds: least("seconds"), megabytes: least("megabytes") };
}

/** Prints the time and peak memory of reading a CSV and an npy file at two sizes, and their ratios. */
export async function benchFiles(): Promise<void> {
  using folder = folderOf();
  for (const [extension, rows] of [["csv", 50_000], ["npy", 300_000]] as const) {
    const sizes = [BATCH, rows, 10 * rows];
    const paths = sizes.map((size) => folder.path(`${size}.${extension}`));
    for (const [index, path] of paths.entries()) await writeTable(path, sizes[index]);
    const [small, large] = paths.slice(1).map((path) => {
      const cost = costOf(paths[0], path);
      const size = (statSync(path).size / 1e6).toFixed(1);
      console.log(
        `read ${size} MB of ${extension}: ${cost.seconds.toFixed(3)} s, ${cost.megabytes.toFixed(0)} MB at peak`,
      );
      return cost;
    });
    const ratio = (key: keyof Cost) => (large[key] / small[key]).toFixed(1);
    console.log(
      `ten times the ${extension}: ${ratio("seconds")} times the time, ${ratio("megabytes")} times the memory`,
    );
  }
}

if (import.meta.main) {
  const [warmUp, path] = process.argv.slice(2);
  if (path) console.log(JSON.stringify(await measure(warmUp, path)));
  else await benchFiles();
}
