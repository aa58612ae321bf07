/** Reads a regression's table into a design matrix. */
import { describe, type Files, InputError, LIMITS, refusePast } from "../../../plugin.ts";
import { codeColumn, type Coded, codeResponse } from "./coding.ts";
import type { RegressionOptions } from "./options.ts";
import { chooseRows } from "./rows.ts";
import { readSheet, refuseLarge } from "./sheet.ts";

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
  /** How columns were coded, and which rows were left out. */
  readonly notes: readonly string[];
}

/** What a kind of regression needs of its data. */
interface Needs {
  /** The names of its parameters beyond its coefficients. */
  readonly extras: readonly string[];
  /** Whether its response is 0 or 1. */
  readonly binary: boolean;
}

const INTERCEPT: Coded = { names: ["intercept"], valueAt: () => 1 };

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

/** Reads the data. */
export async function loadDesign(options: RegressionOptions, files: Files, { extras, binary }: Needs): Promise<Design> {
  const sheet = await readSheet(options, files);
  const label = `${describe(sheet.response.name)} in "${sheet.name}"`;
  const { rows, notes } = chooseRows(sheet);
  if (rows.length === 0) {
    throw new InputError([`"${sheet.name}" has no rows to fit. A regression needs at least one.`, ...notes].join(" "));
  }
  const response = codeResponse(sheet.response, rows, sheet, binary);
  const coded = options.intercept === false ? [] : [INTERCEPT];
  // With no intercept, the first column of text stands in for one.
  let hasConstant = coded.length > 0;
  for (const column of sheet.columns) {
    coded.push(codeColumn(column, rows, sheet, !hasConstant));
    hasConstant ||= coded[coded.length - 1].note !== undefined;
  }
  const terms = coded.flatMap((column) => column.names.map((name, index) => ({ column, name, index })));
  const p = terms.length;
  if (p === 0) throw new InputError(`Nothing explains ${label}: there is no other column and no "intercept".`);
  refusePast(p + extras.length, LIMITS.parameters, "parameters", 'Choose fewer with "columns".');
  refuseLarge(rows.length * p);

  const cell = (row: number, { column, name, index }: (typeof terms)[number]): number => {
    const value = column.valueAt(row, index);
    if (Math.abs(value) <= MAX_VALUE) return value;
    throw new InputError(
      `Column ${describe(name)} holds ${value} in ${sheet.placeOf(row)}. Rescale it to below 1e100.`,
    );
  };
  const outcome = { column: response, name: sheet.response.name, index: 0 };
  return {
    names: distinct(terms.map(({ name }) => name), extras),
    x: new Float64Array(rows.length * p).map((_, at) => cell(rows[Math.floor(at / p)], terms[at % p])),
    y: Float64Array.from(rows, (row) => cell(row, outcome)),
    label,
    notes: [...sheet.notes, ...notes, ...[response, ...coded].flatMap(({ note }) => note ?? [])],
  };
}
