import { InputError } from "../../core/errors.ts";

/** Control characters, and what Windows reads as a separator or a drive. */
const FORBIDDEN = /[\p{Cc}\\:]/u;

/** Whether a path with forward slashes stays inside the folder that it is joined to, on every system. */
export function staysInside(path: string): boolean {
  // Windows drops the dots and spaces that end a name, so ".. " climbs there too.
  return !FORBIDDEN.test(path) && path.split("/").every((part) => !/^[. ]*$/.test(part));
}

/** Refuses a path that leaves the model. Paths come from a model's own files, which a stranger wrote. */
export function checkPath(path: string, model: string): string {
  if (staysInside(path)) return path;
  throw new InputError(`The model ${model} names the file ${JSON.stringify(path)}, which is not inside it.`);
}
