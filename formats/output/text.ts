import { InputError } from "../../core/errors.ts";
import { sizeOf } from "../../core/limits.ts";
import { concatBytes } from "../elements.ts";
import type { Layout, Writer } from "./writer.ts";

const MAX_CSV_COLUMNS = 2 ** 20;
/** Values per string. A long one would outlive collections, and the heap would grow with the file. */
const PIECE = 512;
const SMALLEST_NORMAL_F32 = 2 ** -126;

const utf8 = new TextEncoder();

/** The fewest digits that read back as the same number at this precision. */
function digitsOf(value: number, precision: Layout["precision"]): string {
  const exact = precision === "f32" ? Math.fround(value) : value;
  if (Object.is(exact, -0)) return "-0";
  if (precision === "f64" || exact === 0 || !Number.isFinite(exact)) return String(exact);
  // A normal f32 holds any 6 digits, so rounding to 6 finds the shorter forms too; 9 always suffice.
  for (let digits = Math.abs(exact) < SMALLEST_NORMAL_F32 ? 1 : 6;; digits++) {
    const text = exact.toPrecision(digits);
    if (Math.fround(Number(text)) !== exact) continue;
    // `String` drops trailing zeroes, but V8 keeps what it returns in the old generation, so it is used only when needed.
    return text.endsWith("0") || text.includes("e") ? String(Number(text)) : text;
  }
}

function spell(values: Float32Array | Float64Array, textOf: (value: number, index: number) => string): Uint8Array {
  const pieces: Uint8Array[] = [];
  for (let start = 0; start < values.length; start += PIECE) {
    let text = "";
    for (let i = start; i < Math.min(start + PIECE, values.length); i++) text += textOf(values[i], i);
    pieces.push(utf8.encode(text));
  }
  return concatBytes(pieces);
}

function headerCell(name: string): string {
  // A spreadsheet runs a cell that starts like a formula, quoted or not. An apostrophe keeps it text.
  const text = /^(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])/.test(name) ? `'${name}` : name;
  return /[",;\s]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Writes a row of names, then one row per sample. */
export function csvWriter({ shape, names, precision }: Layout): Writer {
  const size = sizeOf(shape);
  if (size > MAX_CSV_COLUMNS) {
    throw new InputError(
      `Cannot write csv: a sample has ${size} values, and the limit is ${MAX_CSV_COLUMNS}. Use .npy.`,
    );
  }
  const header = names?.map(headerCell) ?? Array.from({ length: size }, (_, index) => `x${index}`);
  return {
    header: utf8.encode(`${header.join(",")}\n`),
    write: (rows) => spell(rows, (value, i) => digitsOf(value, precision) + ((i + 1) % size === 0 ? "\n" : ",")),
  };
}

/** Writes `{ shape, names, data, report }`, with the data flat. */
export function jsonWriter({ samples, shape, names, precision }: Layout): Writer {
  const opening = JSON.stringify({ shape: [samples, ...shape], names }).slice(0, -1);
  return {
    header: utf8.encode(`${opening},"data":[`),
    write: (rows, first) =>
      spell(rows, (value, i) => {
        const digits = digitsOf(value, precision);
        return (first + i === 0 ? "" : ",") + (/[IN]/.test(digits) ? "null" : digits);
      }),
    end: (report) => utf8.encode(`]${report ? `,"report":${JSON.stringify(report)}` : ""}}\n`),
  };
}
