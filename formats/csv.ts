import { countOf } from "../core/limits.ts";
import { isName, NumberCollector } from "./csv/cells.ts";
import { findColumn, SKIP_TEXT } from "./csv/columns.ts";
import { findHeading, type Heading } from "./csv/heading.ts";
import { type CsvRecord, findDelimiter, forEachRecord } from "./csv/records.ts";
import { excerpt, unreadable } from "./fault.ts";
import { decodeText } from "./text.ts";

export { findColumn };

/** How many rows are looked at to find the header. */
const HEAD_RECORDS = 100;

/** A table of numbers. */
export interface Table {
  /** The names in the header, or undefined if the file has none. */
  readonly columns: readonly string[] | undefined;
  /** The number of rows. */
  readonly rows: number;
  /** The number of columns. */
  readonly width: number;
  /** The values, row by row. */
  readonly data: Float64Array;
  /** True if the file was not Unicode, so that its names were read as Windows-1252. */
  readonly legacyNames?: boolean;
}

/** The columns that a regression takes, each by name or by position from 0. */
interface Selection {
  readonly response: string | number;
  /** Default: all the others. */
  readonly columns?: readonly (string | number)[];
}

/** What a selection means for a file's columns. */
interface Use {
  readonly response: number;
  /** The columns to read, if not all. */
  readonly only?: ReadonlySet<number>;
}

/**
 * Reads a table of numbers as spreadsheets, pandas, R and NumPy save it. The encoding, delimiter, decimal mark, titles,
 * header and row labels are found from the file; where it has two readings, the error says so. The names in
 * `selection` mark the header. The columns that it leaves out may hold anything, and read as 0.
 */
export function decodeCsv(bytes: Uint8Array, name: string, selection?: Selection): Table {
  const { text, legacyLine } = decodeText(bytes, name, "a CSV table");
  if (/^\s*(\{\s*"|\[\s*[[{\d-])/.test(text)) throw unreadable(name, "the file is JSON, not a CSV table.");
  const source = findDelimiter(text);
  const numbers = new NumberCollector();
  const head: CsvRecord[] = [];
  let heading: Heading | undefined;
  let used: Use | undefined;

  function settleHead(): Heading {
    const asked = selection ? [selection.response, ...selection.columns ?? []] : [];
    const found = findHeading(head, source.delimiter, name, asked.filter((column) => typeof column === "string"));
    const names = { columns: found.columns, width: found.width, legacyNames: Boolean(legacyLine) };
    const indices = asked.map((column) => findColumn({ ...names, rows: 0, data: new Float64Array() }, column, name));
    used = selection && { response: indices[0], only: selection.columns && new Set(indices) };
    for (const record of head.slice(found.start)) readRow(record, found, numbers, name, used);
    return found;
  }

  forEachRecord(source, name, (record) => {
    if (heading) return readRow(record, heading, numbers, name, used);
    // Only the last of a run of comments can be a header, and the run may be longer than the head.
    if (record.comment && head.at(-1)?.comment) head.pop();
    if (head.push(record) === HEAD_RECORDS) heading = settleHead();
  });
  const { columns, width } = heading ?? settleHead();
  const data = numbers.finish(source.delimiter, name);
  return { columns, rows: data.length / width, width, data, ...(legacyLine ? { legacyNames: true } : {}) };
}

function readRow(
  record: CsvRecord,
  heading: Heading,
  numbers: NumberCollector,
  name: string,
  used?: Use,
): void {
  if (record.comment) return;
  const { cells, line } = record;
  const { margin, skip, width, columns } = heading;
  if (cells.length > skip + width || (margin > 0 && cells.slice(0, margin).some((cell) => cell !== ""))) {
    const model = columns ? "the header has" : "the rows start with";
    throw unreadable(
      name,
      `line ${line} has ${countOf(cells.length, "cell")}, but ${model} ${
        skip + width - margin
      }. Give every row the same columns; ` +
        "decimal commas need semicolons between them.",
    );
  }
  for (let column = 0; column < width; column++) {
    const cell = used?.only?.has(column) === false ? "0" : cells[skip + column];
    if (cell !== undefined && numbers.add(cell, line)) continue;
    const place = `line ${line}, column ${columns?.[column] ? excerpt(columns[column]) : skip + column + 1}`;
    const cause = cell === undefined
      ? "the cell is empty, or the row is cut off. Fill it in or delete the row."
      : cell === ""
      ? "the cell is empty. Fill it in or delete the row."
      : `${excerpt(cell)} is not a finite number. Every cell under the header must be a number, true or false.`;
    const avoidable = used && column !== used.response && isName(cell ?? "");
    const remedy = avoidable ? SKIP_TEXT : "";
    throw unreadable(name, `${place}: ${cause}${remedy}`);
  }
}
