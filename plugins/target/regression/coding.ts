/** Turns a regression's columns of words into numbers, and says how. */
import { describe, InputError } from "../../../plugin.ts";
import { isName } from "../../../formats/csv/cells.ts";
import { fold } from "../../../formats/csv/columns.ts";
import type { Column, Sheet } from "./sheet.ts";

/** Words that mean an event happened, and would not come last in the alphabet beside their opposites. */
const YES = /^(YES|Y|T|TRUE|JA|J|OUI|S[IÍ]M?|DA|TAK|ON|PASS(ED)?|CASE|DEAD|DIED|PRESENT|POS(ITIVE)?|SUCCESS)$/;
const LISTED_LEVELS = 6;

/** What the spellings of one category have in common. */
const keyOf = (word: string): string => fold(word).replace(/\.$/, "");

/** A column as coefficients take it: their names, and the value for each at a row of the sheet. */
export interface Coded {
  readonly names: readonly string[];
  valueAt(row: number, index: number): number;
  /** How it was coded, if it is not used as it stands. */
  readonly note?: string;
}

/** The words of a column, in the order of the alphabet and each in its first spelling. There are none if it is numbers. */
function levelsOf({ name, numbers, words }: Column, rows: readonly number[], sheet: Sheet): string[] {
  const worded = rows.filter((row) => words[row] !== undefined);
  if (worded.length > 0 && worded.length < rows.length) {
    const numeric = rows.find((row) => words[row] === undefined)!;
    throw new InputError(
      `Column ${describe(name)} of "${sheet.name}" mixes numbers and text: ${sheet.placeOf(worded[0])} has ` +
        `${describe(words[worded[0]])}, and ${sheet.placeOf(numeric)} has ${numbers[numeric]}. Correct the cell, or ` +
        "leave it empty.",
    );
  }
  const spellings = new Map(worded.toReversed().map((row) => [keyOf(words[row]!), words[row]!]));
  return [...spellings.keys()].sort().map((key) => spellings.get(key)!);
}

function listed(levels: readonly (string | number)[]): string {
  return levels.slice(0, LISTED_LEVELS).map(describe).join(", ") + (levels.length > LISTED_LEVELS ? " and more" : "");
}

const asItStands = ({ name, numbers }: Column): Coded => ({ names: [name], valueAt: (row) => numbers[row] });

/** An indicator for each of these levels. */
function indicators({ name, words }: Column, levels: readonly string[], note: string): Coded {
  const [keys, folded] = [levels.map(keyOf), words.map((word) => word && keyOf(word))];
  return {
    names: levels.map((level) => `${name}=${level}`),
    valueAt: (row, i) => Number(folded[row] === keys[i]),
    note,
  };
}

/** A column that explains. Text gets an indicator for each level but the first, as in R, or for all if `everyLevel`. */
export function codeColumn(column: Column, rows: readonly number[], sheet: Sheet, everyLevel: boolean): Coded {
  const levels = levelsOf(column, rows, sheet);
  if (levels.length === 0) return asItStands(column);
  const place = `Column ${describe(column.name)} of "${sheet.name}"`;
  const skip = 'To skip a column of text, list only the others in the "columns" option.';
  if (levels.length === 1) {
    throw new InputError(`${place} holds only ${listed(levels)}, which explains nothing. ${skip}`);
  }
  // Dates, prices and percentages are text too, but categories of them would fit every row and mean nothing.
  const amounts = levels.every((level) => !isName(level) || /^\p{Sc}?[\d.,]*\d ?\p{L}{1,3}$/u.test(level));
  if (levels.length > 2 && levels.length > (amounts ? rows.length / 2 : 0.9 * rows.length)) {
    throw new InputError(
      `${place} has ${levels.length} different texts in ${rows.length} rows (${listed(levels)}), so they are not ` +
        `categories. Write numbers without units or signs. ${skip}`,
    );
  }
  const coded = everyLevel ? levels : levels.slice(1);
  const against = everyLevel ? "" : `, against ${describe(levels[0])}`;
  return indicators(column, coded, `${place} is text. It is coded 0 or 1 for ${listed(coded)}${against}.`);
}

/** A response. Two words are coded 0 and 1, and so are two numbers if the response must be `binary`. */
export function codeResponse(column: Column, rows: readonly number[], sheet: Sheet, binary: boolean): Coded {
  const words = levelsOf(column, rows, sheet);
  const isBit = (row: number): boolean => column.numbers[row] === 0 || column.numbers[row] === 1;
  if (words.length === 0 && (!binary || rows.every(isBit))) return asItStands(column);
  const place = `The response ${describe(column.name)} in "${sheet.name}"`;
  const levels = words.length > 0
    ? words.toSorted((a, b) => Number(YES.test(keyOf(a))) - Number(YES.test(keyOf(b))))
    : [...new Set(rows.map((row) => column.numbers[row]))].sort((a, b) => a - b);
  if (levels.length !== 2) {
    const remedy = words.length > 0 || levels.length === 1 ? "Recode it." : 'Recode it, or use "linear-regression".';
    throw new InputError(
      `${place} must be ${binary ? "0 and 1" : "numbers"}, or have two values such as no and yes, but it has ` +
        `${listed(levels)}. ${remedy}`,
    );
  }
  const [no, yes] = levels;
  const note = `${place} is coded 0 for ${describe(no)} and 1 for ${describe(yes)}.`;
  return typeof yes === "string"
    ? indicators(column, [yes], note)
    : { names: [column.name], valueAt: (row) => Number(column.numbers[row] === yes), note };
}
