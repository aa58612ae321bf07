/** The table of means, deviations and quantiles that the command line prints for named parameters. */
import { quantileOf } from "../../cpu/scalar.ts";
import { countOf } from "../../core/limits.ts";

/** The most values kept for the quantiles: 32 MiB. */
const KEPT_VALUES = 2 ** 22;
const QUANTILES = [0.05, 0.5, 0.95];
const LONGEST_NAME = 40;

/** A name that cannot move the cursor, restyle the terminal or reverse the line. */
function shownName(name: string): string {
  const characters = [...name.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, "?")];
  return characters.length > LONGEST_NAME
    ? `${characters.slice(0, LONGEST_NAME - 3).join("")}...`
    : characters.join("");
}

/** `value` to four digits, or to as many as it takes to resolve a tenth of `deviation`. */
function formatValue(value: number, deviation: number): string {
  if (Number.isNaN(value)) return "-";
  const needed = deviation > 0 ? Math.ceil(Math.log10(Math.abs(value) / deviation)) + 2 : 0;
  const whole = Math.abs(value) < 1e9 ? Math.floor(Math.log10(Math.abs(value))) + 1 : 0;
  return value.toPrecision(Math.min(Math.max(4, needed, whole), 15));
}

function align(lines: readonly string[][]): string {
  const lengthOf = (cell: string): number => [...cell].length;
  const widths = lines[0].map((_, column) => lines.reduce((most, line) => Math.max(most, lengthOf(line[column])), 0));
  const pad = (cell: string, column: number): string => {
    const gap = " ".repeat(widths[column] - lengthOf(cell));
    return column === 0 ? cell + gap : gap + cell;
  };
  return lines.map((line) => line.map(pad).join("  ")).join("\n");
}

/**
 * Summarises samples as they arrive, in bounded memory. Means and deviations use every sample. Quantiles use as many
 * of the first as fit, which is a fair subset because samples are independent. The text has no final line end.
 */
export function createSummary(
  names: readonly string[],
): { push(rows: Float32Array | Float64Array): void; render(): string } {
  const width = names.length;
  const capacity = Math.max(1, Math.floor(KEPT_VALUES / width));
  const kept = new Float64Array(capacity * width);
  const [means, squares] = [new Float64Array(width), new Float64Array(width)];
  let count = 0;
  return {
    push(rows): void {
      for (let start = 0; start < rows.length; start += width, count++) {
        for (let j = 0; j < width; j++) {
          // Welford's update, which stays accurate when a mean is far larger than its deviation.
          const value = rows[start + j];
          const gap = value - means[j];
          means[j] += gap / (count + 1);
          squares[j] += gap * (value - means[j]);
          if (count < capacity) kept[j * capacity + count] = value;
        }
      }
    },
    render(): string {
      const used = Math.min(count, capacity);
      const lines = names.map((name, j) => {
        const sorted = kept.slice(j * capacity, j * capacity + used).sort();
        const deviation = count > 1 ? Math.sqrt(squares[j] / (count - 1)) : NaN;
        const figures = [count > 0 ? means[j] : NaN, deviation, ...QUANTILES.map((q) => quantileOf(sorted, q))];
        return [shownName(name), ...figures.map((figure) => formatValue(figure, deviation))];
      });
      const table = align([["parameter", "mean", "deviation", ...QUANTILES.map((q) => `${100 * q}%`)], ...lines]);
      return used < count ? `${table}\nQuantiles are of the first ${countOf(used, "sample")}.` : table;
    },
  };
}
