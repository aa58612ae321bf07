// Outcomes as text: lines for the terminal, and the tables and chart of docs/performance.md.
import { spawnSync } from "node:child_process";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { cpus, loadavg } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { wasmBackend } from "../../cpu/wasm/backend.ts";
import { renderChart } from "../../formats/plot/svg.ts";
import { figure, type Outcome, type Spread } from "./race.ts";
import { SECTIONS, type Target } from "./sections.ts";

/** Each section's outcomes, by its name. A skipped section has none. */
export type Results = ReadonlyMap<string, readonly Outcome[]>;

const PAGE = new URL("../../docs/performance.md", import.meta.url);
const CHART = new URL("../../docs/figures/performance.svg", import.meta.url);

function spreadText({ median, low, high }: Spread): string {
  return `${figure(median)} (${figure(low)}-${figure(high)})`;
}

/** The processor and the runtime. */
export function machine(): string {
  const processor = `${cpus()[0].model.trim()}, ${cpus().length} cores, ${process.platform} ${process.arch}`;
  return `${processor}; Deno ${Deno.version.deno}, \`${wasmBackend().arithmetic}\`; load average ${
    loadavg()[0].toFixed(1)
  }`;
}

/** An outcome on one line. */
export function line({ name, ours, ratios }: Outcome): string {
  const columns = Object.entries(ratios).map(([column, ratio]) => `${column} ${spreadText(ratio).padEnd(18)}`);
  return `  ${name.padEnd(60)}${ours.padStart(12)}   ${columns.join(" ")}`.trimEnd();
}

function table(rows: readonly (readonly string[])[]): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const [head, ...body] = rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column])));
  return [head, widths.map((width) => "-".repeat(width)), ...body].map((row) => `| ${row.join(" | ")} |`).join("\n");
}

/** Judges each case by its worst median. */
function verdict(target: Target, outcomes: readonly Outcome[]): string[] {
  const { title, bound, value, unit = "x", columns, covers = () => true } = target;
  const worst = outcomes.filter(covers).map(({ ratios }) =>
    (bound === "at least" ? Math.min : Math.max)(...(columns ?? Object.keys(ratios)).map((key) => ratios[key].median))
  );
  const goal = `${bound} ${value}${unit}`;
  if (worst.length === 0) return [title, goal, "", "", "skipped"];
  const met = worst.filter((ratio) => bound === "at least" ? ratio >= value : ratio <= value).length;
  const range = [...new Set([Math.min(...worst), Math.max(...worst)].map(figure))].join(" to ");
  return [title, goal, range + unit, `${met} of ${worst.length}`, met === worst.length ? "pass" : "miss"];
}

/** The table of the targets that these sections answer to, if there are any. */
export function targetsTable(results: Results): string | undefined {
  const rows = [...results].flatMap(([name, outcomes]) =>
    SECTIONS[name]?.targets.map((t) => verdict(t, outcomes)) ?? []
  );
  return rows.length > 0 ? table([["measure", "target", "measured", "cases met", "result"], ...rows]) : undefined;
}

function outcomesTable(outcomes: readonly Outcome[]): string {
  if (outcomes.length === 0) return "Skipped.";
  const rows = outcomes.map(({ name, ours, ratios }) => [name, ours, ...Object.values(ratios).map(spreadText)]);
  return table([["case", "halfstep", ...Object.keys(outcomes[0].ratios)], ...rows]);
}

function chart(results: Results): string {
  const barsOf = (outcomes: readonly Outcome[]) =>
    outcomes.map(({ name, ratios }) => {
      const [group, { median }] = Object.entries(ratios).reduce((a, b) => a[1].median <= b[1].median ? a : b);
      return {
        name: name.replace(/, (midpoint \+ ULMC|dpm-solver)/, ""),
        value: median,
        text: `${figure(median)}x`,
        group,
      };
    });
  const mixtures = (section: string, solver: string) =>
    results.get(section)!.filter(({ name }) => name.includes(solver));
  const panels = Object.entries({
    "Mixtures, randomized midpoint with ULMC": mixtures("mixture", "midpoint"),
    "Mixtures, dpm-solver": mixtures("mixture", "dpm-solver"),
    "One sample of a mixture, dpm-solver": mixtures("single", "dpm-solver"),
    "MLPs and a logistic regression": [...results.get("mlp")!, ...results.get("regression")!],
  });
  return renderChart({
    title: "halfstep against the fastest peer in each case",
    caption: `Whole runs on one thread. The colour names the peer; below 1, halfstep loses. ${
      machine().replaceAll("`", "")
    }.`,
    panels: panels.map(([title, outcomes]) => ({ title, x: "times as fast", bars: barsOf(outcomes) })),
    columns: 2,
  });
}

/** Draws the chart, and replaces what stands between `<!-- NAME -->` and `<!-- end -->` in the page. */
export async function writeDocs(results: Results): Promise<void> {
  const blocks = new Map([...results].map(([name, outcomes]) => [name, outcomesTable(outcomes)]));
  blocks.set("targets", `${targetsTable(results)}\n\nMeasured on ${machine()}.`);
  const page = (await readFile(PAGE, "utf8")).replace(
    /<!-- ([a-z-]+) -->[^]*?<!-- end -->/g,
    (block, name) => blocks.has(name) ? `<!-- ${name} -->\n\n${blocks.get(name)}\n\n<!-- end -->` : block,
  );
  await writeFile(PAGE, page);
  spawnSync(process.execPath, ["fmt", "--quiet", fileURLToPath(PAGE)]);
  await mkdir(new URL(".", CHART), { recursive: true });
  await writeFile(CHART, chart(results));
}
