/** A regression's columns as they were given, from a file or an object: numbers, words and gaps. */
import { describe, type Files, InputError, readSource, refusePast } from "../../../plugin.ts";
import { isGap, readCell, summaryLabelIn } from "../../../formats/csv/cells.ts";
import { findColumn } from "../../../formats/csv/columns.ts";
import type { RegressionOptions } from "./options.ts";

/** Rows times columns. The design is held a few times over, in f64 and on the back end. */
const MAX_CELLS = 2 ** 24;

/** One column. A cell is a word if it has one, else a number, and NaN stands for a gap. */
export interface Column {
  readonly name: string;
  readonly numbers: Float64Array;
  readonly words: readonly (string | undefined)[];
}

/** The columns that a regression uses. */
export interface Sheet {
  /** The file's name, or "data". */
  readonly name: string;
  readonly response: Column;
  readonly columns: readonly Column[];
  /** For each row with a word such as "Total" in any column, used or not, that word. */
  readonly summaryLabels: ReadonlyMap<number, string>;
  /** What the reader had to decide. */
  readonly notes: readonly string[];
  /** A row, as messages name it. */
  placeOf(row: number): string;
}

/** Throws if a table or a design is too large. */
export function refuseLarge(cells: number): void {
  refusePast(cells, MAX_CELLS, 'cells of "data"', "Use fewer rows or columns.");
}

/** The positions of the response and of the columns that explain it. */
function positionsIn(heading: Parameters<typeof findColumn>[0], options: RegressionOptions, name: string): number[] {
  const response = findColumn(heading, options.response, name);
  const chosen = options.columns?.map((column) => findColumn(heading, column, name)) ??
    Array.from({ length: heading.width }, (_, j) => j).filter((j) => j !== response);
  if (!chosen.includes(response)) return [response, ...chosen];
  const label = describe(heading.columns?.[response] || `x${response}`);
  throw new InputError(`"columns" includes the response, ${label} in "${name}". Leave it out.`);
}

function columnOf(name: string, values: ArrayLike<unknown>, rows: number): Column {
  const place = `Column ${describe(name)} of "data"`;
  if (typeof values !== "object" || values?.length !== rows) {
    throw new InputError(`${place} must be a list${rows ? ` of ${rows}` : ""}, received ${describe(values)}`);
  }
  const words: string[] = [];
  const numbers = new Float64Array(rows).map((_, row) => {
    const value = values[row] ?? NaN;
    if (typeof value === "boolean" || (typeof value === "number" && Math.abs(value) !== Infinity)) return Number(value);
    if (typeof value !== "string") {
      throw new InputError(
        `${place} holds ${describe(value)} in row ${row + 1}. Put a finite number, text or null there.`,
      );
    }
    // Parsers of CSV give every cell as text.
    const text = value.trim();
    if (readCell(text) && Number.isFinite(Number(text))) return Number(text);
    if (!isGap(text)) words[row] = text;
    return NaN;
  });
  return { name, numbers, words };
}

function sheetOf(data: Readonly<Record<string, ArrayLike<unknown>>>, options: RegressionOptions): Sheet {
  const names = Object.keys(data);
  if (names.length === 0) {
    throw new InputError('"data" has no columns. Give a list for each, as in { "x": [1], "y": [0] }.');
  }
  const used = positionsIn({ columns: names, width: names.length }, options, "data").map((j) => names[j]);
  const rows = data[used[0]]?.length ?? 0;
  refuseLarge(rows * names.length);
  const [response, ...columns] = used.map((name) => columnOf(name, data[name], rows));
  const lists = Object.values(data).filter((values) => Array.isArray(values));
  const summaryLabels = new Map<number, string>();
  for (let row = 0; row < rows; row++) {
    const label = summaryLabelIn(lists.map((values) => values[row]).filter((value) => typeof value === "string"));
    if (label) summaryLabels.set(row, label);
  }
  return { name: "data", response, columns, summaryLabels, notes: [], placeOf: (row) => `row ${row + 1}` };
}

/** Reads the `data` option. */
export async function readSheet(options: RegressionOptions, files: Files): Promise<Sheet> {
  const { data } = options;
  if (typeof data !== "string" && !(data instanceof URL) && !(data instanceof Uint8Array)) {
    return sheetOf(data, options);
  }
  const { bytes, name } = await readSource(data, files, "data");
  const table = (await import("../../../formats/csv.ts")).decodeCsv(bytes, name, options);
  const [response, ...columns] = positionsIn(table, options, name).map((j): Column => ({
    name: table.columns?.[j] || `x${j}`,
    numbers: new Float64Array(table.rows).map((_, row) => table.data[row * table.width + j]),
    words: table.words[j] ?? [],
  }));
  const { summaryLabels, notes, lines } = table;
  return { name, response, columns, summaryLabels, notes, placeOf: (row) => `line ${lines[row]}` };
}
