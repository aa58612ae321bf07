/** The arrays that flags name: conditioning, starts, images and masks. */
import type { Conditioning } from "../../core/conditioning.ts";
import { InputError } from "../../core/errors.ts";
import { readSource } from "../../core/files.ts";
import { describe } from "../../core/suggest.ts";
import { decodeJson } from "../../formats/json.ts";
import type { Tensor } from "../../formats/tensor.ts";
import { localFiles } from "../files.ts";

/** The .npy or .csv file that a flag names. */
export async function readArray(path: string, flag: string): Promise<Tensor> {
  const { bytes, name } = await readSource(path, localFiles(), flag);
  return (await import("../../formats/table.ts")).decodeArray(bytes, name);
}

/** The file of `--image` or `--mask`. A PNG is fitted to the model's shape; an array is taken as it is. */
export async function readPicture(path: string, kind: "image" | "mask", shape: readonly number[]): Promise<Tensor> {
  if (!/\.png$/i.test(path)) return readArray(path, `--${kind}`);
  const { bytes, name } = await readSource(path, localFiles(), `--${kind}`);
  return (await import("../../formats/picture.ts")).decodePicture(bytes, name, kind, shape);
}

async function readValue(text: string, flag: string): Promise<unknown> {
  if (/\.(npy|csv|tsv|txt)$/i.test(text)) return readArray(text, flag);
  if (/\.json$/i.test(text)) return decodeJson((await readSource(text, localFiles(), flag)).bytes, text);
  if (/^\s*[[{]/.test(text)) return decodeJson(new TextEncoder().encode(text), flag);
  try {
    return decodeJson(new TextEncoder().encode(`[${text}]`), flag);
  } catch {
    // The parser's message would point into brackets that nobody typed.
    throw new InputError(
      `${flag} must be numbers such as 3 or 0,1,2, JSON, or a .npy, .csv or .json file, received ${describe(text)}`,
    );
  }
}

/** The conditioning that the uses of `--condition` add up to. */
export async function readConditions(assignments: readonly string[] | undefined): Promise<Conditioning | undefined> {
  if (!assignments) return undefined;
  const entries: [string, unknown][] = [];
  for (const assignment of assignments) {
    const [, name, text] = /^([^=]+)=(.+)$/s.exec(assignment) ?? [];
    if (!name) {
      throw new InputError(`--condition must be NAME=VALUE, such as label=3, received ${describe(assignment)}`);
    }
    if (entries.some(([earlier]) => earlier === name)) throw new InputError(`--condition ${name} is given twice`);
    entries.push([name, await readValue(text, `--condition ${name}`)]);
  }
  return Object.fromEntries(entries) as Conditioning;
}
