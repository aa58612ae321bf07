/** The flags that several commands share. */
import { InvalidArgumentError, Option } from "commander";
import { BACKEND_NAMES } from "../../core/options.ts";
import type { BackendName, RunOptions } from "../../core/run/request.ts";

/** Parses a whole number of at least `min`. `1e6` and `1_000_000` are both a million. */
export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^\d[\d_]*(\.\d+)?(e\+?\d+)?$/i.test(text) ? Number(text.replaceAll("_", "")) : NaN;
    if (Number.isInteger(value) && value >= min && value <= max) return value;
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

/** Parses a finite number from `min` to `max`. */
export function realNumber(min = -Infinity, max = Infinity): (text: string) => number {
  return (text) => {
    const value = text.trim() === "" ? NaN : Number(text);
    if (Number.isFinite(value) && value >= min && value <= max) return value;
    throw new InvalidArgumentError(`It must be a number${Number.isFinite(min) ? ` from ${min} to ${max}` : ""}.`);
  };
}

function parseShape(text: string): number[] {
  const lengths = text.replace(/^\s*\[|\]\s*$/g, "").split(/[,x]/).map((length) => length.trim());
  if (lengths.every((length) => /^0*[1-9]\d*$/.test(length))) return lengths.map(Number);
  throw new InvalidArgumentError("It must be the lengths of one sample's axes, such as 3,512,512.");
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
  readonly prompt?: readonly string[];
  readonly negativePrompt?: readonly string[];
  readonly shape?: readonly number[];
  readonly image?: string;
  readonly mask?: string;
  readonly strength?: number;
  readonly columns?: number;
  readonly condition?: readonly string[];
  readonly plugin?: readonly string[];
  readonly out?: string;
  readonly json?: boolean;
}

/** Each makes a new option, so that a command can give it a default of its own. */
export const FLAGS: Readonly<Record<keyof SharedFlags, (help?: string) => Option>> = {
  samples: () => new Option("--samples <N>", "how many samples").argParser(wholeNumber(1, 2 ** 32)),
  seed: () => new Option("--seed <S>", "the seed; 0 if left out").argParser(wholeNumber(0)),
  first: () =>
    new Option("--first <I>", "make samples I to I + N - 1 of the seed").argParser(wholeNumber(0, 2 ** 32 - 1)),
  batch: () => new Option("--batch <B>", "the most samples at a time; it never changes them").argParser(wholeNumber(1)),
  backend: () => new Option("--backend <name>", "where to compute").choices(BACKEND_NAMES),
  prompt: () =>
    new Option("--prompt <TEXT>", "what to make; repeat it to give the samples theirs in turn").argParser(repeated),
  negativePrompt: () =>
    new Option("--negative-prompt <TEXT>", "what guidance moves away from; repeatable").argParser(repeated),
  shape: () =>
    new Option("--shape <LENGTHS>", "the shape of one sample, such as 3,512,512, where it is free").argParser(
      parseShape,
    ),
  image: () => new Option("--image <FILE>", "a picture (.png, .jpg) or an array (.npy, .npz, .safetensors) to edit"),
  mask: () => new Option("--mask <FILE>", "a picture or an array, as for --image, that is white, or 1, where to paint"),
  strength: (help = "the share of the steps that an edit runs; 1 with a mask, else 0.6") =>
    new Option("--strength <X>", help).argParser(realNumber(0, 1)),
  columns: () => new Option("--columns <C>", "pictures per row of a .png grid").argParser(wholeNumber(1)),
  condition: () =>
    new Option(
      "--condition <NAME=VALUE>",
      "an extra input: numbers, JSON, or an array file (.npy, .npz, .safetensors, .csv, .json); repeatable",
    )
      .argParser(repeated),
  plugin: () =>
    new Option("--plugin <MODULE>", "a file or package that exports plugins; repeatable").argParser(repeated),
  out: () => new Option("--out <FILE>", "a .npy, .csv, .json or .png file to write"),
  json: () => new Option("--json", "print JSON on standard output"),
};

/** The run options of `--prompt`, `--negative-prompt` and `--shape`. */
export function promptOptions(flags: SharedFlags): Pick<RunOptions, "prompt" | "negativePrompt" | "shape"> {
  const [prompt, negativePrompt] = [flags.prompt, flags.negativePrompt].map((all) => all?.length === 1 ? all[0] : all);
  return { prompt, negativePrompt, shape: flags.shape };
}
