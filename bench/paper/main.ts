/**
 * Measures how the cost of the samplers of Gupta, Cai and Chen grows with the dimension. It prints Markdown tables and
 * writes a plot: `deno task paper [--quick] [--out FILE.svg]`. docs/paper.md explains the figures.
 *
 * @module
 */
import { parseArgs } from "node:util";
import { formatCount } from "../../core/limits.ts";
import { type LinePanel, renderChart, type Series } from "../../formats/plot/svg.ts";
import { createOutputFile } from "../../hosts/cli/output_file.ts";
import { type Costs, type Experiment, inParallel, onGaussian, onTwoModes } from "./experiments.ts";
import { fitPower } from "./search.ts";
import { startTime } from "./setting.ts";

function formatSlope(points: Series["points"]): string {
  const { slope, error } = fitPower(points);
  return points.length < 3 ? "" : `${slope.toFixed(2)} ± ${error.toFixed(2)}`;
}

async function report(experiment: Experiment, dimensions: readonly number[]): Promise<LinePanel> {
  const { accuracy, unit } = experiment;
  const title = `${experiment.title} ${accuracy}`;
  const results: Costs[] = [];
  for (const d of dimensions) {
    console.error(`${title}, d = ${d}`);
    results.push(await experiment.measure(d, accuracy));
  }
  const series = Object.keys(results[0]).map((name): Series => ({
    name,
    points: dimensions.flatMap((d, i) => results[i][name] ? [[d, results[i][name].cost] as const] : []),
  }));
  const rows = series.map(({ name, points }) => [
    name,
    ...results.map((costs) => costs[name] ? formatCount(costs[name].cost) : "refused"),
    formatSlope(points),
    // The paper's grid is T long, and T grows as log d. Its bounds hide that factor, so this slope does too.
    name.includes("karras") ? "" : formatSlope(points.map(([d, cost]) => [d, cost / startTime(d, accuracy)])),
  ]);
  const heading = [unit, ...dimensions.map((d) => `d = ${formatCount(d)}`), "slope", "slope over T"];
  const table = [heading, heading.map((_, i) => i ? "--:" : "---"), ...rows].map((row) => `| ${row.join(" | ")} |`);
  const noise = Math.max(...results.flatMap((costs) => Object.values(costs).map((trial) => trial?.noise ?? 0)));
  console.log(`## ${title}\n\n${table.join("\n")}\n`);
  console.log(`Sampling noise in a distance is at most ${(100 * noise / accuracy).toFixed(0)}% of the accuracy.\n`);
  return { title, x: "dimension d", y: unit, xTicks: dimensions, series };
}

const { values } = parseArgs({
  options: { quick: { type: "boolean" }, out: { type: "string", default: "paper.svg" } },
});
const file = createOutputFile(values.out);
const panels: LinePanel[] = [];
for (const experiment of [onGaussian, onTwoModes, inParallel]) {
  panels.push(await report(experiment, values.quick ? [4, 16, 64] : [4, 16, 64, 256, 1024, 4096]));
}
const title = "The least cost that reaches a fixed accuracy, against the dimension";
const caption =
  "L = 4, with exact scores. The presets' costs are planned from the theorems' settings, not searched for.";
file.write(new TextEncoder().encode(renderChart({ title, caption, panels })));
file.commit();
console.error(`Wrote ${values.out}.`);
