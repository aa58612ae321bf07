// What is measured on the real command line, each run in a process of its own.
import { execFile, spawnSync } from "node:child_process";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { folderOf } from "../../tests/support/folder.ts";
import { samplesOf } from "./contest.ts";
import { duration, figure, inTurns, type Outcome, race, ratioOf, spreadOf } from "./race.ts";

const pathOf = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
const CLI = pathOf("../../hosts/cli/main.ts");
const SCORE = { type: "gaussian-mixture", means: [[-2, 0], [2, 0], [0, 2], [0, -2]], stds: 0.3 };
const MIDPOINT = { score: SCORE, predictor: { type: "randomized-midpoint" }, corrector: { type: "ulmc" } };

/** Runs Deno to its end, and returns its standard error. */
function deno(...args: string[]): string {
  const { status, stderr } = spawnSync(process.execPath, ["run", "-A", ...args], { encoding: "utf8" });
  if (status !== 0) throw new Error(`deno run ${args.join(" ")} failed:\n${stderr}`);
  return stderr;
}

/** Gives `measure` a way to name files in a folder that is removed afterwards. */
async function* inFolder(
  measure: (file: (name: string) => string) => AsyncIterable<Outcome> | Iterable<Outcome>,
): AsyncGenerator<Outcome> {
  using folder = folderOf();
  yield* measure(folder.path);
}

/** A run of `halfstep sample`. */
interface Job {
  readonly spec: object;
  readonly samples: number;
  readonly out: string;
}

function comparePeaks(name: string, jobs: readonly [small: Job, large: Job], file: (name: string) => string): Outcome {
  const peakOf = ({ spec, samples, out }: Job): number => {
    writeFileSync(file("spec.json"), JSON.stringify(spec));
    const flags = ["--samples", String(samples), "--out", file(out)];
    const stderr = deno("--preload", pathOf("peak.ts"), CLI, "sample", file("spec.json"), ...flags);
    if (statSync(file(out)).size < 8 * samples) throw new Error(`${out} is too short for ${samples} samples.`);
    return Number(stderr.split("\n").at(-1)) / 1000;
  };
  const rounds = [0, 1, 2].map(() => jobs.map(peakOf));
  const [small, large] = [0, 1].map((side) => rounds.map((peaks) => peaks[side]));
  return { name, ours: `${figure(spreadOf(large).median)} MB`, ratios: { "peak ratio": ratioOf(large, small) } };
}

/** Peak memory for ten million samples against one million. */
export function memoryBySamples(): AsyncGenerator<Outcome> {
  return inFolder(function* (file) {
    for (const out of ["samples.npy", "samples.csv"]) {
      const job = (samples: number): Job => ({ spec: { score: SCORE }, samples, out });
      yield comparePeaks(`d = 2, to ${out}`, [job(1e6), job(1e7)], file);
    }
  });
}

/** Peak memory for ten times the steps. */
export function memoryBySteps(): AsyncGenerator<Outcome> {
  return inFolder(function* (file) {
    const job = (steps: number): Job => {
      return { spec: { ...MIDPOINT, scheduler: { type: "karras", steps, window: 8 } }, samples: 8192, out: "out.npy" };
    };
    yield comparePeaks("10,000 steps against 1,000, midpoint + ULMC", [job(1000), job(10_000)], file);
  });
}

/** `halfstep demo`, from start to picture, against an empty script. */
export function startUp(): AsyncGenerator<Outcome> {
  return inFolder(async function* (file) {
    writeFileSync(file("empty.ts"), "");
    const sides = [() => deno(CLI, "demo", "--out", file("digits.png")), () => deno(file("empty.ts"))];
    const [demo, empty] = await race(sides, { warmUp: 500, turn: 1, rounds: 15 });
    if (readFileSync(file("digits.png"), "latin1").slice(1, 4) !== "PNG") throw new Error("The demo drew no picture.");
    const name = `demo; an empty script takes ${duration(empty)}`;
    yield { name, ours: duration(demo), ratios: { "time ratio": ratioOf(demo, empty) } };
  });
}

/**
 * `--threads 2` against one thread, with the whole process's time. The two files must be the same, bit for bit. Two
 * processes that each make half of the samples show what the machine itself gives for a second core.
 */
export function twoThreads(): AsyncGenerator<Outcome> {
  const runs = [
    ["mixture, midpoint + ULMC", { ...MIDPOINT, scheduler: { type: "karras", steps: 128, window: 8 } }, 3_000_000],
    ["digits MLP", { score: { type: "digits" }, scheduler: { type: "karras", steps: 64 } }, 30_000],
  ] as const;
  return inFolder(async function* (file) {
    for (const [name, spec, samples] of runs) {
      writeFileSync(file("spec.json"), JSON.stringify(spec));
      const sample = (count: number, threads: number, out: string): Promise<unknown> => {
        const flags = [`--samples=${count}`, `--threads=${threads}`, `--out=${file(out)}`];
        return promisify(execFile)(process.execPath, ["run", "-A", CLI, "sample", file("spec.json"), ...flags]);
      };
      const sides = [
        () => sample(samples, 1, "1.npy"),
        () => sample(samples, 2, "2.npy"),
        () => Promise.all(["a.npy", "b.npy"].map((out) => sample(samples / 2, 1, out))),
      ];
      const [one, two, apart] = await inTurns(sides, 3);
      if (!readFileSync(file("1.npy")).equals(readFileSync(file("2.npy")))) throw new Error(`Threads changed ${name}.`);
      yield {
        name: `${name}, ${samplesOf(samples)}`,
        ours: duration(two),
        ratios: { "one thread": ratioOf(one, two), "gain of two processes": ratioOf(one, apart) },
      };
    }
  });
}
