// halfstep beside its peers. docs/performance.md has the method.
//
//   deno task bench [SECTION ...] [--write]
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { folderOf } from "../tests/support/folder.ts";
import type { Outcome } from "./speed/race.ts";
import { line, machine, writeDocs } from "./speed/report.ts";
import { KERNEL_SECTIONS, SECTIONS } from "./speed/sections.ts";

/** Benchmarks that print their own figures, which belong to other pages of the docs. */
const OTHERS: Readonly<Record<string, () => Promise<unknown>>> = {
  webgpu: async () => (await import("./webgpu.ts")).benchWebgpu(),
  parallel: async () => (await import("./parallel.ts")).benchParallel(),
  files: async () => (await import("./files.ts")).benchFiles(),
  remote: async () => (await import("./remote.ts")).benchRemote(),
  load: async () => (await import("./load.ts")).benchLoad(),
  edge: async () => (await import("./edge.ts")).benchEdge(),
  queue: async () => (await import("./queue.ts")).benchQueue(),
};

const MEASURED = { ...SECTIONS, ...KERNEL_SECTIONS };
const GROUPS = new Map([
  ["speed", Object.keys(SECTIONS)],
  ["all", [...Object.keys(MEASURED), ...Object.keys(OTHERS)]],
]);
const DEFAULT = ["speed", "webgpu", "parallel", "files", "remote"];

async function runSection(name: string): Promise<Outcome[]> {
  console.log(`\n${name}${name in MEASURED ? `: ${MEASURED[name].title}` : ""}`);
  const outcomes: Outcome[] = [];
  const source = MEASURED[name]?.measure();
  if (source === undefined) await OTHERS[name]();
  else if (typeof source === "string") console.log(`  skipped: it needs ${source}`);
  else {
    for await (const outcome of source) {
      console.log(line(outcome));
      outcomes.push(outcome);
    }
  }
  return outcomes;
}

/** Each section has a process to itself, so that none inherits another's compiled code, garbage or workers. */
function runApart(name: string): Outcome[] | undefined {
  using folder = folderOf();
  const file = folder.path("outcomes.json");
  const args = ["run", "-A", fileURLToPath(import.meta.url), "--section", name, file];
  const { status } = spawnSync(process.execPath, args, { stdio: "inherit" });
  return status === 0 ? JSON.parse(readFileSync(file, "utf8")) : undefined;
}

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

const args = process.argv.slice(2);
if (args[0] === "--section") {
  writeFileSync(args[2], JSON.stringify(await runSection(args[1])));
  // jax-js leaves workers running.
  process.exit();
}

const write = args.includes("--write");
const words = args.filter((word) => word !== "--write");
const names = new Set(
  (words.length > 0 ? words : write ? ["speed"] : DEFAULT).flatMap((word) => GROUPS.get(word) ?? word),
);
const known = GROUPS.get("all")!;
for (const name of names) {
  if (!known.includes(name)) {
    refuse(`There is no section "${name}". Choose from ${[...GROUPS.keys(), ...known].join(", ")}.`);
  }
}
if (write && !Object.keys(SECTIONS).every((name) => names.has(name))) {
  refuse('--write needs the section "speed", so that all figures of the page come from one run.');
}

console.log(
  `${machine()}\nEach line has halfstep's own figure, then ratios: the median of the rounds, and its quartiles.`,
);
const results = new Map<string, Outcome[]>();
const failed: string[] = [];
for (const name of names) {
  const outcomes = runApart(name);
  if (outcomes) results.set(name, outcomes);
  else failed.push(name);
}
if (failed.length > 0) {
  console.error(`\nThese sections failed: ${failed.join(", ")}.${write ? " Nothing was written." : ""}`);
  process.exitCode = 1;
} else if (write) await writeDocs(results);
