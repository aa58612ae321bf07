/**
 * Measures how the cost of the samplers of Gupta, Cai and Chen grows with the dimension, the accuracy and L. It prints
 * Markdown tables and writes a plot: `deno task paper [--quick] [--out FILE.svg]`.
 * docs/paper.md explains the figures.
 *
 * @module
 */
import { parseArgs } from "node:util";
import { formatCount } from "../../core/limits.ts";
import { type LinePanel, renderChart, type Series } from "../../formats/plot/svg.ts";
import { createOutputFile } from "../../hosts/cli/output_file.ts";
import { inParallel, onGaussian, onTwoModes } from "./experiments.ts";
import { logConcaveChains } from "./log_concave.ts";
import { type Costs, type Experiment, fitPower } from "./search.ts";
import type { Setting } from "./setting.ts";

/** One quantity that grows while the others stay as they are. */
interface Axis {
  readonly label: string;
  readonly symbol: string;
  readonly values: readonly number[];
  at(value: number): Partial<Setting>;
}

const DIMENSION: Axis = { label: "dimension d", symbol: "d", values: [4, 16, 64, 256, 1024, 4096], at: (d) => ({ d }) };
const ACCURACY: Axis = {
  label: "1 / accuracy",
  symbol: "1/eps",
  values: [10, 20, 40, 80, 160],
  at: (inverse) => ({ accuracy: 1 / inverse }),
};
const LIPSCHITZ: Axis = { label: "Lipschitz constant L", symbol: "L", values: [4, 8, 16, 32, 64], at: (L) => ({ L }) };

const SWEEPS: readonly (readonly [Experiment, Axis])[] = [
  [onGaussian, DIMENSION],
  [onGaussian, ACCURACY],
  [onGaussian, LIPSCHITZ],
  [inParallel, DIMENSION],
  [inParallel, ACCURACY],
  [inParallel, LIPSCHITZ],
  [onTwoModes, DIMENSION],
  [logConcaveChains, DIMENSION],
  [logConcaveChains, ACCURACY],
];

function formatSlope(points: Series["points"]): string {
  const { slope, error } = fitPower(points);
  return points.length < 3 ? "" : `${slope.toFixed(2)} ± ${error.toFixed(2)}`;
}

async function report(experiment: Experiment, axis: Axis, values: readonly number[]): Promise<LinePanel> {
  const { title, unit } = experiment;
  const settingAt = (value: number): Setting => ({ d: 16, L: 4, accuracy: experiment.accuracy, ...axis.at(value) });
  const results: Costs[] = [];
  for (const value of values) {
    console.error(`${title}, ${axis.symbol} = ${value}`);
    results.push(await experiment.measure(settingAt(value)));
  }
  const series = Object.keys(results[0]).map((name): Series => ({
    name,
    points: values.flatMap((value, i) => results[i][name] ? [[value, results[i][name].cost] as const] : []),
  }));
  const rows = series.map(({ name, points }) => [
    name,
    ...results.map((costs) => costs[name] ? formatCount(costs[name].cost) : "refused"),
    formatSlope(points),
    // The paper's bounds hide the factor T, so this slope does too.
    name.includes("karras")
      ? ""
      : formatSlope(points.map(([value, cost]) => [value, cost / experiment.duration(settingAt(value))])),
  ]);
  const heading = [unit, ...values.map((value) => `${axis.symbol} = ${formatCount(value)}`), "slope", "slope over T"];
  const table = [heading, heading.map((_, i) => i ? "--:" : "---"), ...rows].map((row) => `| ${row.join(" | ")} |`);
  const noise = Math.max(
    ...results.flatMap((costs, i) =>
      Object.values(costs).map((trial) => (trial?.noise ?? 0) / settingAt(values[i]).accuracy)
    ),
  );
  console.log(`## ${title}, against ${axis.symbol}\n\n${table.join("\n")}\n`);
  console.log(`Sampling noise in a distance is at most ${(100 * noise).toFixed(0)}% of the accuracy.\n`);
  return { title, x: axis.label, y: unit, xTicks: values, series };
}

const { values } = parseArgs({
  options: { quick: { type: "boolean" }, out: { type: "string", default: "paper.svg" } },
});
const file = createOutputFile(values.out);
const panels: LinePanel[] = [];
for (const [experiment, axis] of SWEEPS) {
  panels.push(await report(experiment, axis, values.quick ? axis.values.slice(0, 3) : axis.values));
}
const title = "The least cost that reaches an accuracy";
const caption =
  "Exact scores. Unless it varies, d is 16, L is 4 (1 for log-concave), and the accuracy is 0.01 in total " +
  "variation or 0.02 in W2. The presets' costs are planned, not searched for.";
file.write(new TextEncoder().encode(renderChart({ title, caption, panels, columns: 3 })));
file.commit();
console.error(`Wrote ${values.out}.`);
