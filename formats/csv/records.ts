// @ts-types="@types/papaparse"
import Papa from "papaparse";
import { unreadable } from "../fault.ts";
import { isMissing, readCell } from "./cells.ts";

/** In order of preference. A space stands for any run of spaces and tabs, as `numpy.savetxt` and R write. */
const DELIMITERS = [",", ";", "\t", "|", " "];
const SAMPLED_LINES = 200;
const SAMPLED_CHARACTERS = 2 ** 18;

/** A row of the file that is not empty. */
export interface CsvRecord {
  /** Its cells, trimmed, without the empty ones at the end. */
  readonly cells: readonly string[];
  /** The line that it starts on, from 1. */
  readonly line: number;
  /** Whether it starts with "#". The cells come without that mark. */
  readonly comment: boolean;
  /** Whether an empty row comes just before it. */
  readonly afterGap: boolean;
}

/** Finds the delimiter: Excel's "sep=" line, or the one that splits the first lines into numbers best. */
export function findDelimiter(text: string): { delimiter: string; body: string } {
  const declared = /^"?sep=([,;\t| ])"?[,;]*(?=\n)/i.exec(text);
  if (declared) return { delimiter: declared[1], body: text.slice(declared[0].length) };
  const lines = text.trimStart().slice(0, SAMPLED_CHARACTERS).split("\n", SAMPLED_LINES);
  const scores = DELIMITERS.map((delimiter) => lines.reduce((sum, line) => sum + numericShare(line, delimiter), 0));
  // A table of words has no numbers to go by, so its delimiter is the one that most lines have.
  if (Math.max(...scores) === 0) {
    DELIMITERS.slice(0, -1).forEach((delimiter, i) =>
      scores[i] = lines.filter((line) => line.includes(delimiter)).length
    );
  }
  return { delimiter: DELIMITERS[scores.indexOf(Math.max(...scores))], body: text };
}

function numericShare(line: string, delimiter: string): number {
  const split = Papa.parse<string[]>(line, { delimiter, newline: "\n" }).data[0] ?? [];
  const cells = split.map((cell) => unquote(cell)).filter((cell) => cell !== "");
  // Or "1,5" would be as good a number under every other delimiter as it is two numbers under the comma.
  if (split.length === 1 && delimiter !== "," && line.includes(",")) return 0;
  // "100 200" is two numbers sooner than one with its thousands set apart.
  const worth = (cell: string) => !readCell(cell) ? 0 : cell.includes(" ") ? 0.9 : 1;
  return cells.reduce((sum, cell) => sum + worth(cell), 0) / Math.max(cells.length, 1);
}

/** The parser sees quotes only right after a delimiter, and people type a space there. */
function unquote(cell: string): string {
  const trimmed = cell.trim();
  const padded = trimmed.length > 1 && trimmed[0] === '"' && trimmed.endsWith('"') && cell[0] !== '"';
  return padded ? trimmed.slice(1, -1).trim() : trimmed;
}

/** Not every "#" starts a comment: it may head a column of row numbers, or be a spreadsheet's "#N/A" or "####". */
function isComment([first, ...rest]: readonly string[], delimiter: string): boolean {
  if (!first.startsWith("#") || isMissing(first)) return false;
  if (rest.length === 0 || delimiter === " ") return true;
  if (first === "#") return false;
  return first[1] === " " || readCell(first.slice(1)) !== undefined || !rest.every((cell) => readCell(cell));
}

/** Calls `visit` with each row that is not empty, in order. */
export function forEachRecord(
  { body, delimiter }: { body: string; delimiter: string },
  name: string,
  visit: (record: CsvRecord) => void,
): void {
  const text = delimiter === " " ? body.replace(/[ \t]+/g, " ").replace(/^ | $/gm, "") : body;
  let nextLine = 1;
  let afterGap = false;
  // After a quoted cell the parser searches for the next delimiter, which takes quadratic time in a file of one column
  // unless every line is given one.
  const lineEnd = `${delimiter}\n`;
  Papa.parse<string[]>(text.replaceAll("\n", lineEnd), {
    delimiter,
    newline: "\n",
    // The fast mode splits the whole text into lines first, which multiplies the memory.
    fastMode: false,
    step({ data, errors }) {
      const line = nextLine++;
      if (errors.length > 0) {
        throw unreadable(name, `line ${line} has a quote that is misplaced or never closed, or the file is cut off.`);
      }
      for (const cell of data) if (cell.includes("\n")) nextLine += cell.split("\n").length - 1;
      const cells = data.map((cell) => unquote(cell.includes("\n") ? cell.replaceAll(lineEnd, "\n") : cell));
      while (cells.at(-1) === "") cells.pop();
      const comment = cells.length > 0 && isComment(cells, delimiter);
      if (comment) cells[0] = cells[0].slice(1).trim();
      if (comment && cells[0] === "") cells.shift();
      if (cells.length > 0) visit({ cells, line, comment, afterGap });
      afterGap = cells.length === 0;
    },
  });
}
