import { excerpt, unreadable } from "../fault.ts";

const PLAIN = /^[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?$/;
/** One mark with three digits after it: a fraction in one country and a thousand times more in the next. */
const TWO_READINGS = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/;
const GROUPED = /^([+-]?[1-9]\d{0,2}([.,'\u2019 \u00a0\u2009\u202f])\d{3}(?:\2\d{3}){0,8})(?:([.,])(\d+))?$/;
const MISSING = /^([+-]?(nan|inf|infinity)|n\/?a|<na>|null|none|[-.?]|#(n\/[ad]|nv|\S+[!?]))$/i;
const TOTAL =
  /(^|\s)((sub|grand)-?)?(totals?|totale|totaal|totaux|sums?|summe|somme|suma|(ins)?gesamt|gesamt(summe|ergebnis)|итого|всего|合计|合計|总计)($|[\s:])/i;
const STATISTIC =
  /^(all|overall|mean|average|avg\.?|median|mittelwert|moyenne|min(imum)?|max(imum)?|count|sd|std?\.? ?(dev\.?)?):?$/i;

/** A cell that holds a number, and what its spelling shows about the file's habits. */
interface Reading {
  /** The value, with a mark that has two readings taken as the decimal mark. */
  readonly value: number;
  /** The decimal mark, if the cell has one. */
  readonly decimal?: string;
  /** The mark between thousands, if the cell has one. */
  readonly group?: string;
  /** Whether `decimal` might be a mark between thousands instead. */
  readonly doubtful?: boolean;
}

/** Reads a trimmed cell, if it holds a number or a truth value. */
export function readCell(cell: string): Reading | undefined {
  const isPlain = PLAIN.test(cell);
  // Word processors write a true minus sign, and Fortran writes D before an exponent.
  const text = isPlain ? cell : cell.replace(/[\u2212\u2013]/g, "-").replace(/(?<=\d)d(?=[+-]\d)/i, "e");
  const dotted = isPlain ? text : text.replace(/,(?=\d)/, ".");
  if (isPlain || PLAIN.test(dotted)) {
    const decimal = dotted !== text ? "," : text.includes(".") ? "." : undefined;
    return { value: Number(dotted), decimal, doubtful: TWO_READINGS.test(text) };
  }
  if (isTruth(text)) return { value: text.length === 4 ? 1 : 0 };
  const [, whole, group, decimal, fraction = "0"] = GROUPED.exec(text) ?? [];
  if (whole === undefined || group === decimal) return undefined;
  return { value: Number(`${whole.replaceAll(group, "")}.${fraction}`), decimal, group };
}

/** Whether a cell is true or false, which read as 1 and 0. */
export function isTruth(cell: string): boolean {
  return /^(true|false)$/i.test(cell);
}

/** Whether a cell is one of the usual stand-ins for a value that is missing or not finite. */
export function isMissing(cell: string): boolean {
  return MISSING.test(cell);
}

/** Whether a cell says that a value is missing. Infinity is a value, and "none" may be a category. */
export function isGap(cell: string): boolean {
  return cell === "" || (isMissing(cell) && !/^([+-]?inf(inity)?|none)$/i.test(cell));
}

/** Whether a cell says that its row is a total, as "Total" and "North subtotal" do. */
export function isTotal(cell: string): boolean {
  return cell.length < 80 && TOTAL.test(cell);
}

/** The cell that marks a row as a total, a mean or the like, if there is one. */
export function summaryLabelIn(cells: readonly string[]): string | undefined {
  return cells.find((cell) => !PLAIN.test(cell) && (isTotal(cell) || STATISTIC.test(cell)));
}

/** Whether a cell could be a column's name: it is neither empty, nor a number, nor a stand-in for one. */
export function isName(cell: string): boolean {
  return cell !== "" && !isMissing(cell) && !/^[^\p{L}]*\d[^\p{L}]*$/u.test(cell.slice(0, 80)) && !readCell(cell);
}

/** Collects a table's numbers, and settles from the whole file what its points and commas mean. */
export class NumberCollector {
  #data = new Float64Array(1024);
  #count = 0;
  /** For each decimal mark, the first cell that can only be read with it. */
  readonly #proofs = new Map<string, string>();
  readonly #groupMarks = new Set<string>();
  /** For each mark, the first cell with two readings, and the indices of all of them. */
  readonly #doubts = new Map<string, { first: string; indices: number[] }>();

  /** Adds a cell's number. Gives false if it holds no finite one. */
  add(cell: string, line: number): boolean {
    const reading = readCell(cell);
    if (!reading || !Number.isFinite(reading.value)) return false;
    const { value, decimal, group, doubtful } = reading;
    if (group) this.#groupMarks.add(group);
    const mark = decimal ?? (group === "." ? "," : group === "," ? "." : undefined);
    if (mark && doubtful) {
      if (!this.#doubts.has(mark)) this.#doubts.set(mark, { first: `line ${line} has ${excerpt(cell)}`, indices: [] });
      this.#doubts.get(mark)!.indices.push(this.#count);
    } else if (mark && !this.#proofs.has(mark)) this.#proofs.set(mark, `line ${line} has ${excerpt(cell)}`);
    this.push(value);
    return true;
  }

  /** Adds a value that no cell spells. */
  push(value: number): void {
    if (this.#count === this.#data.length) {
      const larger = new Float64Array(2 * this.#count);
      larger.set(this.#data);
      this.#data = larger;
    }
    this.#data[this.#count++] = value;
  }

  /** All the numbers. Throws if the file mixes decimal marks or leaves a number's meaning open. */
  finish(delimiter: string, name: string): Float64Array {
    if (this.#proofs.size > 1) {
      const both = [...this.#proofs.values()].join(" and ");
      throw unreadable(name, `${both}. Use one decimal mark, a point or a comma, throughout.`);
    }
    // Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    const [decimal = delimiter === ";" ? "," : "."] = this.#proofs.keys();
    for (const [mark, { first, indices }] of this.#doubts) {
      if (mark === decimal) continue;
      if (!this.#groupMarks.has(mark)) {
        throw unreadable(
          name,
          `${first}, which is ambiguous: "${mark}" may be a decimal mark or a thousands separator. Save the file with ` +
            "commas between columns, decimal points and no thousands separators.",
        );
      }
      for (const index of indices) this.#data[index] = Math.round(this.#data[index] * 1000);
    }
    return this.#data.slice(0, this.#count);
  }
}
