import { InputError } from "../core/errors.ts";

/** The error of every decoder: the file's name, then the place and the cause. */
export function unreadable(name: string, cause: string): InputError {
  return new InputError(`Cannot read "${name}": ${cause}`);
}

/** The error for a file that ends before `part` does. */
export function cutOff(name: string, part: string, needed: number, present: number): InputError {
  return unreadable(
    name,
    `the file is cut off: ${part} needs ${needed} bytes and ${present} are there. Download or save it again.`,
  );
}

/** A file's own text for a message: short, in quotes, and with nothing that a terminal would act on. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 57)}...` : text).replace(/\p{Cc}/gu, "?");
}

/** The line, counted from 1, that holds `offset`. */
export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf("\n"); at !== -1 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}

/** A file name's extension in lower case, without the dot; empty if it has none. */
export function extensionOf(fileName: string): string {
  return /\.([^./\\]+)$/.exec(fileName)?.[1].toLowerCase() ?? "";
}
