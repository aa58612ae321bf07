/** Reads a regression's table into a design matrix. */
import { describe, type Files, InputError, LIMITS, readSource, refusePast } from "../../../plugin.ts";
import { findColumn, SKIP_TEXT } from "../../../formats/csv/columns.ts";
import type { Table } from "../../../formats/csv.ts";
import type { RegressionOptions } from "./options.ts";

/** Rows times columns. The design is held a few times over, in f64 and on the back end. */
const MAX_CELLS = 2 ** 24;
/** Sums of squares of larger values would overflow. */
const MAX_VALUE = 1e100;

/** A regression's data. */
export interface Design {
  /** One per coefficient. */
  readonly names: readonly string[];
  /** A row for each observation and a column for each coefficient. */
  readonly x: Float64Array;
  /** The response. */
  readonly y: Float64Array;
  /** The response, as messages name it. */
  readonly label: string;
}

function refuseLarge(cells: number): void {
  refusePast(cells, MAX_CELLS, 'cells of "data"', "Use fewer rows or columns.");
}

/** The columns that are in use, as a table. The others may hold anything, such as text. */
function tableOf(data: Readonly<Record<string, ArrayLike<unknown>>>, { response, columns }: RegressionOptions): Table {
  const names = Object.keys(data);
  const width = names.length;
  if (width === 0) throw new InputError('"data" has no columns. Give a list for each, as in { "x": [1], "y": [0] }.');
  const heading = { columns: names, width, rows: 0, data: new Float64Array() };
  const used = columns
    ? [response, ...columns].map((column) => findColumn(heading, column, "data"))
    : [...names.keys()];
  const rows = data[names[used[0]]]?.length ?? 0;
  refuseLarge(rows * width);
  const cells = new Float64Array(rows * width);
  for (const j of used) {
    const [values, place] = [data[names[j]], `Column ${describe(names[j])} of "data"`];
    if (typeof values !== "object" || values?.length !== rows) {
      throw new InputError(`${place} must be a list${rows ? ` of ${rows}` : ""}, received ${describe(values)}`);
    }
    for (let i = 0; i < rows; i++) {
      const value = values[i];
      if (typeof value !== "boolean" && !Number.isFinite(value)) {
        const found = (value ?? "") === "" ? "is empty" : `holds ${describe(value)}`;
        const avoidable = typeof value === "string" && value !== "" && j !== findColumn(heading, response, "data");
        throw new InputError(
          `${place} ${found} in row ${i + 1}. Put a finite number there, or delete the row.` +
            (avoidable ? SKIP_TEXT : ""),
        );
      }
      cells[i * width + j] = Number(value);
    }
  }
  return { ...heading, rows, data: cells };
}

async function readTable(options: RegressionOptions, files: Files): Promise<{ table: Table; name: string }> {
  const { data } = options;
  if (typeof data !== "string" && !(data instanceof URL) && !(data instanceof Uint8Array)) {
    return { table: tableOf(data, options), name: "data" };
  }
  const { bytes, name } = await readSource(data, files, "data");
  const { decodeCsv } = await import("../../../formats/csv.ts");
  return { table: decodeCsv(bytes, name, options), name };
}

/** Gives a repeated name a number, so that every output column has its own. `taken` keep theirs. */
function distinct(names: readonly string[], taken: readonly string[]): string[] {
  const seen = new Set(taken);
  return names.map((name) => {
    let unique = name;
    for (let copy = 2; seen.has(unique); copy++) unique = `${name}_${copy}`;
    seen.add(unique);
    return unique;
  });
}

/** Reads the data. `extras` are the names of the model's parameters beyond its coefficients. */
export async function loadDesign(options: RegressionOptions, files: Files, extras: readonly string[]): Promise<Design> {
  const { table, name } = await readTable(options, files);
  const { rows, width, data } = table;
  const response = findColumn(table, options.response, name);
  const nameOf = (j: number): string => table.columns?.[j] || `x${j}`;
  const label = `${describe(nameOf(response))} in "${name}"`;
  const chosen = options.columns?.map((column) => findColumn(table, column, name)) ??
    Array.from({ length: width }, (_, j) => j).filter((j) => j !== response);
  const lead = options.intercept === false ? 0 : 1;
  const p = lead + chosen.length;
  if (chosen.includes(response)) throw new InputError(`"columns" includes the response, ${label}. Leave it out.`);
  if (p === 0) throw new InputError(`Nothing explains ${label}: there is no other column and no "intercept".`);
  if (rows === 0) throw new InputError(`"${name}" has no rows. A regression needs at least one.`);
  refusePast(p + extras.length, LIMITS.parameters, "parameters", 'Choose fewer with "columns".');
  refuseLarge(rows * p);

  const cell = (i: number, j: number): number => {
    const value = data[i * width + j];
    if (Math.abs(value) <= MAX_VALUE) return value;
    throw new InputError(`Column ${describe(nameOf(j))} holds ${value} in row ${i + 1}. Rescale it to below 1e100.`);
  };
  const x = new Float64Array(rows * p).map((_, at) =>
    at % p < lead ? 1 : cell(Math.floor(at / p), chosen[at % p - lead])
  );
  const y = new Float64Array(rows).map((_, i) => cell(i, response));
  return { names: distinct([...lead ? ["intercept"] : [], ...chosen.map(nameOf)], extras), x, y, label };
}
