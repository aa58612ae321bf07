import { excerpt, unreadable } from "../fault.ts";
import { isGap, isName, readCell } from "./cells.ts";
import { fold } from "./columns.ts";
import type { CsvRecord } from "./records.ts";

/** For the delimiters that also occur inside numbers, the lines that could be a single number. */
const ONE_NUMBER: Readonly<Record<string, RegExp | undefined>> = {
  ",": /^[+-]?(\d+(,\d+(e[+-]?\d+)?)?|\d{1,3}(,\d{3}){0,8}(\.\d+)?|\d{1,3}(\.\d{3}){1,8},\d+)$/i,
  " ": /^[+-]?\d{1,3}( \d{3}){0,8}([.,]\d+)?$/,
};

/** Where the numbers are in a file. */
export interface Heading {
  /** The index of the first record of numbers. */
  readonly start: number;
  /** The number of empty columns on the left. */
  readonly margin: number;
  /** The number of cells before a row's first number: the margin, and row labels if there are any. */
  readonly skip: number;
  /** The number of numbers in a row. */
  readonly width: number;
  /** The columns' names, if a header gives them. */
  readonly columns?: readonly string[];
  /** How a line that may or may not be data was read. */
  readonly notes: readonly string[];
}

/**
 * Tells titles, the header and row labels from the numbers, given the file's first records. `expected` are names that
 * the caller will look for in the header.
 */
export function findHeading(
  head: readonly CsvRecord[],
  delimiter: string,
  name: string,
  expected: readonly string[],
): Heading {
  const start = rowUnderNames(head, expected) ?? firstRowOfNumbers(head, name);
  const rows = head.slice(start).filter((record) => !record.comment);
  const header = headerAmong(head.slice(0, start), rows, name);
  const first = rows[0].cells;
  const margin = Math.min(...[...rows, header ?? rows[0]].map(({ cells }) => cells.findIndex((cell) => cell !== "")));
  const skipped = head.slice(0, start)
    .filter((record) => record !== header && record.cells.length === first.length && looksLikeData(record, rows))
    .map(({ line }) => `line ${line} looks like data, but was skipped as a title or a comment.`);
  if (!header) {
    refuseDoubtfulStart(head[start - 1], rows, delimiter, name);
    const worded = first.some(isName) ? [`there is no header, so line ${rows[0].line} was read as data.`] : [];
    return { start, margin, skip: margin, width: first.length - margin, notes: [...worded, ...skipped] };
  }
  // R's write.table leaves out the cell above the row labels; pandas and write.csv leave it empty.
  const names = lacksCorner(header, rows) ? ["", ...header.cells] : header.cells.slice(margin);
  let labels = 0;
  while (labels < names.length - 1 && /^(Unnamed: 0(\.\d+)?)?$/.test(names[labels])) {
    const column = margin + labels++;
    const fraction = rows.find(({ cells }) => (readCell(cells[column] ?? "")?.value ?? 0) % 1 !== 0);
    if (!fraction) continue;
    throw unreadable(
      name,
      `column ${column + 1} has no name on line ${header.line}, as row labels do, but line ${fraction.line} has ` +
        `${excerpt(fraction.cells[column])} there. Name the column or delete it.`,
    );
  }
  // Only a name above numbers, or one that the caller asked for, shows that a row is no data.
  const proven = expected.length > 0 || namesNumbers(header, rows);
  const notes = proven ? skipped : [`line ${header.line} was read as the header, not as data.`, ...skipped];
  return { start, margin, skip: margin + labels, width: names.length - labels, columns: names.slice(labels), notes };
}

function filled({ cells }: CsvRecord): number {
  return cells.filter((cell) => cell !== "").length;
}

/** A header may have a few whole numbers, such as years, among its names. With more, it may be data with a bad cell. */
function isWords(record: CsvRecord): boolean {
  const numbers = record.cells.filter((cell) => readCell(cell));
  return numbers.length < record.cells.filter(isName).length && numbers.every((cell) => /^\d+$/.test(cell));
}

/** Whether most of a column's filled cells are numbers. */
function isNumeric(rows: readonly CsvRecord[], column: number): boolean {
  const cells = rows.map((row) => row.cells[column] ?? "").filter((cell) => !isGap(cell));
  return 2 * cells.filter((cell) => readCell(cell)).length > cells.length;
}

/** Whether a row has a name above some column of numbers, as no row of data does. */
function namesNumbers({ cells }: CsvRecord, below: readonly CsvRecord[]): boolean {
  return cells.some((cell, column) => isName(cell) && !/^none$/i.test(cell) && isNumeric(below, column));
}

/** Whether a row, however many words it has, is of a kind with the rows below it. */
function looksLikeData(record: CsvRecord, below: readonly CsvRecord[]): boolean {
  const { cells } = record;
  const years = cells.filter((cell) => /^(19|20)\d\d$/.test(cell));
  const headsYears = years.length > 1 && years.every((year, i) => i === 0 || Number(year) > Number(years[i - 1])) &&
    below.every((row) => row.cells.filter((cell) => /^(19|20)\d\d$/.test(cell)).length < years.length);
  return !headsYears && !namesNumbers(record, below) &&
    cells.some((cell, column) =>
      readCell(cell) ? isNumeric(below, column) : cell !== "" && below.some((row) => row.cells[column] === cell)
    );
}

/** Whether the cells are 0, 1, 2, ...: the names that pandas gives to columns that have none. */
function countsUp(cells: readonly string[]): boolean {
  return cells.length > 0 && cells.every((cell, index) => cell === String(index));
}

/** The row under the one that holds an expected name, which is the header however many of its names are numbers. */
function rowUnderNames(head: readonly CsvRecord[], expected: readonly string[]): number | undefined {
  const rows = head.filter((record) => !record.comment);
  const wanted = new Set(expected.map(fold));
  // "1" may be a position in quotes, and must not turn a row of data that holds a 1 into the header.
  const isExpected = (cell: string, width: number): boolean =>
    cell !== "" && wanted.has(fold(cell)) && !(/^\d+$/.test(cell) && Number(cell) <= width);
  const holdsName = ({ cells }: CsvRecord): boolean => cells.some((cell) => isExpected(cell, cells.length));
  const at = rows.findIndex((record) => filled(record) > 1 && holdsName(record));
  const [header, next] = [rows[at], rows[at + 1]];
  if (!header || !next || next.cells.length > header.cells.length + 1) return;
  // A row of units is no data, though a row of categories is.
  if (!next.cells.some((cell) => readCell(cell)) && namesNumbers(next, rows.slice(at + 2))) return;
  // Only titles may come first: a match under a row of data, or under a header in a comment, is a value.
  const isTitle = (record: CsvRecord): boolean =>
    record.comment
      ? record.cells.length !== header.cells.length || !holdsName(record)
      : filled(record) < filled(header) && record.cells.some(isName);
  return head.slice(0, head.indexOf(header)).every(isTitle) ? head.indexOf(next) : undefined;
}

function firstRowOfNumbers(head: readonly CsvRecord[], name: string): number {
  const isHeading = (record: CsvRecord): boolean =>
    isWords(record) &&
    (filled(record) === 1 || !looksLikeData(
      record,
      head.slice(head.indexOf(record) + 1).filter((later) => !later.comment),
    ));
  const start = head.findIndex((record, index) => {
    if (record.comment || isHeading(record)) return false;
    const next = head[index + 1];
    if (next && record.cells[0] === "" && next.cells[0] !== "" && countsUp(record.cells.slice(1))) return false;
    // A note such as "Exported,2024-05-01" is narrower than the header below it.
    const header = head.slice(index + 1).find((later) => !later.comment && filled(later) > filled(record));
    return !(header && isHeading(header) && (record.cells.some(isName) || filled(record) === 1));
  });
  if (start !== -1) return start;
  const rows = head.filter((record) => !record.comment);
  if (rows.length < 2) throw unreadable(name, "the file has no rows of numbers.");
  // Mostly words throughout: the message for the first bad cell says the most.
  return head.indexOf(rows[1]);
}

function lacksCorner(header: CsvRecord, rows: readonly CsvRecord[]): boolean {
  return !header.comment && header.cells.length > 1 &&
    rows.every(({ cells }, row) =>
      cells.length === header.cells.length + 1 && (cells[0] === String(row + 1) || isName(cells[0]))
    );
}

function headerAmong(above: readonly CsvRecord[], rows: readonly CsvRecord[], name: string): CsvRecord | undefined {
  const width = rows[0].cells.length;
  const words = above.filter((record) => !record.comment);
  const [last, previous] = [words.at(-1), words.at(-2)];
  // A row of units, or a first row of data that is all words, must not displace the header.
  if (last && previous && !last.afterGap && previous.cells.length === width && filled(previous) >= filled(last)) {
    throw unreadable(
      name,
      `lines ${previous.line} and ${last.line} could both be the header: ${excerpt(last.cells.join(", "))} is not ` +
        "numbers. Keep one row of names, and put an empty line under a title.",
    );
  }
  const isTitle = last && filled(last) === 1 && filled(rows[0]) > 1 && last.cells.length < width;
  if (last && !isTitle) return last;
  // numpy.savetxt writes its header as a comment.
  return above.slice(-1).find((record) => record.comment && record.cells.length === width && isWords(record));
}

/** Three kinds of file without a header read just as well as a different table with one. */
function refuseDoubtfulStart(
  title: CsvRecord | undefined,
  rows: readonly CsvRecord[],
  delimiter: string,
  name: string,
): void {
  const [first, second] = rows;
  const whole = ONE_NUMBER[delimiter];
  if (whole && title && !title.comment && rows.every(({ cells }) => whole.test(cells.join(delimiter)))) {
    throw unreadable(
      name,
      `line ${first.line} has ${excerpt(first.cells.join(delimiter))} under the one name on line ${title.line}, ` +
        "which is ambiguous: one number, or several. Write numbers as in 1234.5, or name every column.",
    );
  }
  const word = first.cells.findIndex((cell, column) =>
    isName(cell) && rows.slice(1).every(({ cells }) => readCell(cells[column] ?? ""))
  );
  if (second && word !== -1) {
    throw unreadable(
      name,
      `line ${first.line}, column ${word + 1} has ${excerpt(first.cells[word])} among numbers, which is ambiguous: a ` +
        "header with numbers for names, or data with a mistyped cell. Correct the cell, or start every name with a " +
        'letter, as in x2019. In a regression it is enough to give "response" by name.',
    );
  }
  if (first.cells.length > 1 && countsUp(first.cells) && second?.cells.every((cell) => readCell(cell)?.decimal)) {
    throw unreadable(
      name,
      `line ${first.line} counts 0, 1, ..., which is ambiguous: the column numbers that pandas writes, or data. ` +
        "Delete the line if it is a header; otherwise write 0.0 or add a row of names above it.",
    );
  }
}
