/** Which rows of a regression's table are observations. Each that is not, and each that may not be, is reported. */
import { countOf, describe } from "../../../plugin.ts";
import { isTotal } from "../../../formats/csv/cells.ts";
import type { Column, Sheet } from "./sheet.ts";

const LISTED_ROWS = 5;
/** A total may be of figures that were rounded afterwards. One that is exact needs less other evidence. */
const [ROUNDED_SLACK, EXACT_SLACK] = [0.005, 1e-9];
/** With fewer rows than this, small whole numbers add up to another row by chance. */
const TELLING_ROWS = 8;

/** The sum and the count of each column's numbers, over some rows. */
class Tally {
  readonly #columns: readonly Column[];
  readonly #sums: Float64Array;
  readonly #counts: Float64Array;

  constructor(columns: readonly Column[], rows: readonly number[] = []) {
    this.#columns = columns;
    [this.#sums, this.#counts] = [new Float64Array(columns.length), new Float64Array(columns.length)];
    for (const row of rows) this.add(row);
  }

  add(row: number): void {
    this.#columns.forEach(({ numbers }, j) => {
      if (Number.isNaN(numbers[row])) return;
      this.#sums[j] += numbers[row];
      this.#counts[j]++;
    });
  }

  /** Whether every number in a row is its column's sum, or if `means` is set, its sum or its mean. */
  matches(row: number, slack: number, means: boolean): boolean {
    const filled = [...this.#columns.keys()].filter((j) => !Number.isNaN(this.#columns[j].numbers[row]));
    return filled.some((j) => this.#sums[j] !== 0) && filled.every((j) => {
      const near = (figure: number): boolean =>
        Math.abs(this.#columns[j].numbers[row] - figure) <= slack * Math.abs(figure);
      return this.#counts[j] > 1 && (near(this.#sums[j]) || (means && near(this.#sums[j] / this.#counts[j])));
    });
  }
}

/** A total under no label, or under one in another language: a row at either end, or the last two with their means. */
function findUnlabelled(columns: readonly Column[], among: readonly number[]): { rows: number[]; certain: boolean } {
  const numbersIn = (row: number): number[] => columns.map(({ numbers }) => numbers[row]).filter(Number.isFinite);
  // A footnote may stand under the total.
  const filled = among.filter((row) => columns.some(({ numbers }) => !Number.isNaN(numbers[row])));
  for (const rows of [filled.slice(-1), filled.slice(0, 1), filled.slice(-2)]) {
    const others = filled.filter((row) => !rows.includes(row));
    if (others.length < 3) continue;
    const tally = new Tally(columns, others);
    const total = rows.find((row) => tally.matches(row, ROUNDED_SLACK, false));
    if (total === undefined || !rows.every((row) => tally.matches(row, ROUNDED_SLACK, true))) continue;
    const numbers = numbersIn(total);
    // A column of 0 and 1 with a single 1 is its own total.
    if (numbers.every((value) => value === 0 || value === 1)) continue;
    const exactFractions = numbers.some((value) => value % 1 !== 0) && tally.matches(total, EXACT_SLACK, false);
    return { rows, certain: exactFractions || (others.length >= TELLING_ROWS && numbers.length > 1) };
  }
  return { rows: [], certain: false };
}

/** The rows that sum up others, and those that only seem to. */
function findSummaries({ response, columns, summaryLabels: labels }: Sheet): { sure: Set<number>; unsure: number[] } {
  const all = [response, ...columns];
  const plain = [...response.numbers.keys()].filter((row) => !labels.has(row));
  const [sure, unsure] = [new Set<number>(), [] as number[]];
  const [first, last] = [plain[0], plain[plain.length - 1]];
  const uses = new Map<string, number>();
  for (const label of labels.values()) uses.set(label, (uses.get(label) ?? 0) + 1);
  if (labels.size > 0) {
    const whole = new Tally(all, plain);
    let group = new Tally(all);
    for (const row of response.numbers.keys()) {
      const label = labels.get(row);
      if (label !== undefined) {
        // A label that recurs may be a category, such as a rating of "average", unless it says "total".
        const [total, alone] = [isTotal(label), uses.get(label) === 1];
        const addsUp = [group, whole].some((tally) => tally.matches(row, ROUNDED_SLACK, total || alone));
        const outside = alone && (row < first || row > last);
        if (addsUp || (outside && (total || sure.has(row - 1)))) sure.add(row);
        else if (total || outside) unsure.push(row);
      }
      if (sure.has(row)) group = new Tally(all);
      else group.add(row);
    }
  }
  const { rows, certain } = findUnlabelled(all, [...response.numbers.keys()].filter((row) => !sure.has(row)));
  for (const row of rows.filter((row) => !unsure.includes(row))) {
    if (certain) sure.add(row);
    else unsure.push(row);
  }
  return { sure, unsure };
}

/** The rows to fit, and a note on each kind of row that was left out or is in doubt. */
export function chooseRows(sheet: Sheet): { readonly rows: readonly number[]; readonly notes: readonly string[] } {
  const { sure, unsure } = findSummaries(sheet);
  const candidates = [...sheet.response.numbers.keys()].filter((row) => !sure.has(row));
  const gapped = new Set<number>();
  const withGaps = [sheet.response, ...sheet.columns].filter(({ numbers, words }) => {
    // "None" is a category among words, and Python's gap among numbers.
    const numeric = candidates.some((row) => !Number.isNaN(numbers[row]));
    const gaps = candidates.filter((row) =>
      Number.isNaN(numbers[row]) && (words[row] === undefined || (numeric && /^none$/i.test(words[row])))
    );
    gaps.forEach((row) => gapped.add(row));
    return gaps.length > 0;
  });
  const places = (rows: Iterable<number>, labelled: boolean): string => {
    const all = [...rows].sort((a, b) => a - b);
    const named = all.slice(0, LISTED_ROWS).map((row) => {
      const label = labelled && sheet.summaryLabels.get(row);
      return sheet.placeOf(row) + (label ? ` (${describe(label)})` : "");
    });
    return named.join(", ") + (all.length > LISTED_ROWS ? " and more" : "");
  };
  const rowsOf = (count: number): string =>
    `${countOf(count, "row")} of "${sheet.name}" ${count === 1 ? "was" : "were"}`;
  const rows = candidates.filter((row) => !gapped.has(row));
  const doubted = unsure.filter((row) => !gapped.has(row));
  const gappedNames = withGaps.slice(0, LISTED_ROWS).map(({ name }) => describe(name)).join(" or ");
  const notes = [
    sure.size > 0 && `${rowsOf(sure.size)} left out as a total or summary of the others: ${places(sure, true)}.`,
    doubted.length > 0 &&
    `${rowsOf(doubted.length)} fitted, but may be a total or summary: ${places(doubted, true)}. Delete any that is.`,
    gapped.size > 0 &&
    `${rowsOf(gapped.size)} left out for a missing value in ${gappedNames}: ${
      places(gapped, false)
    }. That leaves ${rows.length}.`,
  ];
  return { rows, notes: notes.filter((note) => note !== false) };
}
