import { countOf } from "../core/limits.ts";
import { isGap, isTotal, isTruth, NumberCollector, readCell, summaryLabelIn } from "./csv/cells.ts";
import { type ColumnNames, findColumn } from "./csv/columns.ts";
import { findHeading, type Heading } from "./csv/heading.ts";
import { type CsvRecord, findDelimiter, forEachRecord } from "./csv/records.ts";
import { excerpt, unreadable } from "./fault.ts";
import { decodeText } from "./text.ts";

export { findColumn };

/** How many rows are looked at to find the header. */
const HEAD_RECORDS = 100;

/** A table. It is all numbers, unless it was read for a regression. */
export interface Table extends ColumnNames {
  /** The number of rows. */
  readonly rows: number;
  /** The values, row by row. A missing value or a word is NaN. */
  readonly data: Float64Array;
  /** The words, by column and then by row. */
  readonly words: readonly (readonly (string | undefined)[] | undefined)[];
  /** For a regression, the line of each row. */
  readonly lines: readonly number[];
  /** For a regression, each row that has a word such as "Total" in some cell, and that word. */
  readonly summaryLabels: ReadonlyMap<number, string>;
  /** Lines that could have been read another way, and how they were read. */
  readonly notes: readonly string[];
}

/** The columns that a regression takes, each by name or by position from 0. */
interface Selection {
  readonly response: string | number;
  /** Default: all the others. */
  readonly columns?: readonly (string | number)[];
}

/**
 * Reads a table as spreadsheets, pandas, R and NumPy save it. The encoding, delimiter, decimal mark, titles, header and
 * row labels are found from the file; where it has two readings, the error says so. Every cell must be a number, unless
 * there is a `selection`. Its names mark the header, its columns may hold words and gaps, and the others read as 0.
 */
export function decodeCsv(bytes: Uint8Array, name: string, selection?: Selection): Table {
  const { text, legacyLine } = decodeText(bytes, name, "a CSV table");
  if (/^\s*(\{\s*"|\[\s*[[{\d-])/.test(text)) throw unreadable(name, "the file is JSON, not a CSV table.");
  const source = findDelimiter(text);
  const asked = selection ? [selection.response, ...selection.columns ?? []] : [];
  const legacy = legacyLine ? { legacyNames: true } : {};
  const numbers = new NumberCollector();
  const [words, lines, summaryLabels] = [[] as string[][], [] as number[], new Map<number, string>()];
  const commented: number[] = [];
  const truthColumns = new Set<number>();
  const head: CsvRecord[] = [];
  let heading: Heading | undefined;
  let only: ReadonlySet<number> | undefined;

  function readRow(record: CsvRecord, found: Heading): void {
    const { cells, line, comment } = record;
    const { skip, width } = found;
    if (comment) return void (cells.length === skip + width && width > 1 && commented.push(line));
    checkRow(record, found, name, selection !== undefined);
    for (let column = 0; column < width; column++) {
      const cell = only?.has(column) === false ? "0" : cells[skip + column];
      if (selection && isTruth(cell ?? "")) truthColumns.add(column);
      if (cell !== undefined && numbers.add(cell, line)) continue;
      const gap = isGap(cell ?? "");
      if (!selection || (!gap && isInfinite(cell))) throw badCell(record, column, found, name);
      if (!gap) (words[column] ??= [])[lines.length] = cell;
      numbers.push(NaN);
    }
    if (!selection) return;
    const label = summaryLabelIn(cells);
    if (label) summaryLabels.set(lines.length, label);
    lines.push(line);
  }

  function settleHead(): Heading {
    const found = findHeading(head, source.delimiter, name, asked.filter((column) => typeof column === "string"));
    const indices = asked.map((column) =>
      findColumn({ columns: found.columns, width: found.width, ...legacy }, column, name)
    );
    only = selection?.columns && new Set(indices);
    for (const record of head.slice(found.start)) readRow(record, found);
    return found;
  }

  forEachRecord(source, name, (record) => {
    if (heading) return readRow(record, heading);
    // Only the last of a run of comments can be a header, and the run may be longer than the head.
    if (record.comment && head.at(-1)?.comment) head.pop();
    if (head.push(record) === HEAD_RECORDS) heading = settleHead();
  });
  const { columns, width, notes } = heading ?? settleHead();
  const data = numbers.finish(source.delimiter, name);
  const skipped = commented.length === 0 ? [] : [
    `${countOf(commented.length, "line")} with "#" in front and as many cells as a row, from line ${
      commented[0]
    } on, ` +
    "counted as comments and not as data.",
  ];
  const coded = [...truthColumns].map((column) =>
    `column ${excerpt(columns?.[column] || `x${column}`)} is coded 0 for false and 1 for true.`
  );
  const inFile = [...notes, ...skipped, ...coded].map((note) => `In "${name}", ${note}`);
  return { columns, rows: data.length / width, width, data, words, lines, summaryLabels, notes: inFile, ...legacy };
}

function isInfinite(cell: string): boolean {
  return /^[+-]?inf(inity)?$/i.test(cell) || readCell(cell) !== undefined;
}

/** Throws for a row that does not fit the heading, or for a total where every row is taken as it stands. */
function checkRow(
  { cells, line }: CsvRecord,
  { margin, skip, width, columns }: Heading,
  name: string,
  totalsAllowed: boolean,
): void {
  if (cells.length > skip + width || (margin > 0 && cells.slice(0, margin).some((cell) => cell !== ""))) {
    const model = columns ? "the header has" : "the rows start with";
    throw unreadable(
      name,
      `line ${line} has ${countOf(cells.length, "cell")}, but ${model} ${skip + width - margin}. Give every row the ` +
        "same columns; decimal commas need semicolons between them.",
    );
  }
  const total = skip > margin && !totalsAllowed ? cells.slice(0, skip).find(isTotal) : undefined;
  if (total) throw unreadable(name, `line ${line} is labelled ${excerpt(total)}. Delete the row, or change its label.`);
}

function badCell({ cells, line }: CsvRecord, column: number, { skip, columns }: Heading, name: string): Error {
  const cell = cells[skip + column];
  const place = `line ${line}, column ${columns?.[column] ? excerpt(columns[column]) : skip + column + 1}`;
  const cause = cell === undefined
    ? "the cell is empty, or the row is cut off. Fill it in or delete the row."
    : cell === ""
    ? "the cell is empty. Fill it in or delete the row."
    : `${excerpt(cell)} is not a finite number. Correct it or delete the row.`;
  return unreadable(name, `${place}: ${cause}`);
}
