/** The flags that several commands share. */
import { InvalidArgumentError, Option } from "commander";
import { BACKEND_NAMES } from "../../core/options.ts";
import type { BackendName } from "../../core/run/request.ts";

/** Parses a whole number of at least `min`. `1e6` and `1_000_000` are both a million. */
export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^\d[\d_]*(\.\d+)?(e\+?\d+)?$/i.test(text) ? Number(text.replaceAll("_", "")) : NaN;
    if (Number.isInteger(value) && value >= min && value <= max) return value;
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

/** Gathers every use of a flag that may be repeated. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** The parsed values of `FLAGS`. */
export interface SharedFlags {
  readonly samples?: number;
  readonly seed?: number;
  readonly first?: number;
  readonly batch?: number;
  readonly backend?: BackendName;
  readonly condition?: readonly string[];
  readonly plugin?: readonly string[];
  readonly out?: string;
  readonly json?: boolean;
}

/** Each makes a new option, so that a command can give it a default of its own. */
export const FLAGS: Readonly<Record<keyof SharedFlags, () => Option>> = {
  samples: () => new Option("--samples <N>", "how many samples").argParser(wholeNumber(1, 2 ** 32)),
  seed: () => new Option("--seed <S>", "the seed; 0 if left out").argParser(wholeNumber(0)),
  first: () =>
    new Option("--first <I>", "make samples I to I + N - 1 of the seed").argParser(wholeNumber(0, 2 ** 32 - 1)),
  batch: () => new Option("--batch <B>", "the most samples at a time; it never changes them").argParser(wholeNumber(1)),
  backend: () => new Option("--backend <name>", "where to compute").choices(BACKEND_NAMES),
  condition: () =>
    new Option("--condition <NAME=VALUE>", "an extra input: numbers, JSON, or a .npy, .csv or .json file; repeatable")
      .argParser(repeated),
  plugin: () =>
    new Option("--plugin <MODULE>", "a file or package that exports plugins; repeatable").argParser(repeated),
  out: () => new Option("--out <FILE>", "a .npy, .csv, .json or .png file to write"),
  json: () => new Option("--json", "print JSON on standard output"),
};
