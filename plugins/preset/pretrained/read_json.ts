import { decodeJson } from "../../../formats/json.ts";
import { describe, InputError, type Repository } from "../../../plugin.ts";
import type { Json } from "./part.ts";

/** A path inside a folder of a repository, where `""` is the root. */
export const within = (folder: string, name: string): string => folder ? `${folder}/${name}` : name;

/** The object in a repository's JSON file, or nothing if it has no such file. */
export async function readJson(repository: Repository, path: string): Promise<Json | undefined> {
  if (await repository.size(path) === undefined) return undefined;
  const name = `${repository.name}/${path}`;
  const json = decodeJson(await repository.read(path), name);
  if (typeof json === "object" && json !== null && !Array.isArray(json)) return json as Json;
  throw new InputError(`${name} must hold an object, received ${describe(json)}`);
}

/** Those of some files that a folder of a repository has. */
export async function existing(repository: Repository, folder: string, names: readonly string[]): Promise<string[]> {
  const sizes = await Promise.all(names.map((name) => repository.size(within(folder, name))));
  return names.filter((_, i) => sizes[i] !== undefined);
}
