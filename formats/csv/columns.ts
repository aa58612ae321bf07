import { InputError } from "../../core/errors.ts";
import { nearest } from "../../core/suggest.ts";
import { excerpt } from "../fault.ts";
import { decodeCodePage } from "../text.ts";

/** What Windows uses outside western Europe and the Americas. */
const OTHER_CODE_PAGES = [1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874].map((page) => `windows-${page}`)
  .concat("shift_jis", "gbk", "big5", "euc-kr");
const LISTED_NAMES = 30;

/** What a table's columns are called. */
export interface ColumnNames {
  /** The names in the header, or undefined if the file has none. */
  readonly columns: readonly string[] | undefined;
  /** The number of columns. */
  readonly width: number;
  /** True if the file was not Unicode, so that its names were read as Windows-1252. */
  readonly legacyNames?: boolean;
}

/**
 * The index of a column, given by its position from 0 or by its name in any letter case. `name` is the file's, for the
 * `InputError` that a missing or repeated column gets.
 */
export function findColumn(table: ColumnNames, column: string | number, name: string): number {
  const { columns, width } = table;
  const fault = (cause: string) =>
    new InputError(`Cannot find column ${JSON.stringify(column)} in "${name}": ${cause}`);
  if (typeof column === "number") {
    if (Number.isInteger(column) && column >= 0 && column < width) return column;
    throw fault(`its columns are numbered from 0 to ${width - 1}.`);
  }
  if (!columns) throw fault(`the file has no header. Add one, or give the column's number, from 0 to ${width - 1}.`);

  const wanted = fold(column);
  const where = (matches: (known: string) => boolean) => columns.flatMap((known, at) => matches(known) ? [at] : []);
  let found = where((known) => known === column.trim());
  if (found.length === 0) found = where((known) => fold(known) === wanted);
  if (found.length === 0 && table.legacyNames) found = where((known) => otherReadings(known).includes(wanted));
  if (found.length === 1) return found[0];
  if (found.length > 1) throw fault(`columns ${found.join(" and ")} (from 0) share that name. Rename one.`);

  const listed = columns.slice(0, LISTED_NAMES).map(excerpt).join(", ");
  const more = width > LISTED_NAMES ? ` and ${width - LISTED_NAMES} more` : "";
  throw fault(`the nearest is ${excerpt(nearest(column, columns)!)}. The columns are ${listed}${more}.`);
}

/** A name without its letter case and spacing. */
export function fold(text: string): string {
  return text.normalize("NFKC").trim().replace(/\s+/g, " ").toUpperCase();
}

/** A file does not say which code page it is in, but a name that matches under one is no coincidence. */
function otherReadings(western: string): string[] {
  const alphabet = decodeCodePage(Uint8Array.from({ length: 256 }, (_, byte) => byte), "windows-1252");
  const bytes = Uint8Array.from(western, (character) => alphabet.indexOf(character));
  return OTHER_CODE_PAGES.flatMap((page) => {
    try {
      return [fold(decodeCodePage(bytes, page))];
    } catch {
      return []; // Small runtimes ship without some code pages.
    }
  });
}
