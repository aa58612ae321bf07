/** Finds a network's safetensors files in a repository, and reads their headers without fetching the weights. */
import { excerpt, unreadable } from "../../../formats/fault.ts";
import { readSafetensorsHeader } from "../../../formats/safetensors.ts";
import { describe, type Repository } from "../../../plugin.ts";
import type { Checkpoint, StoredTensor } from "../../architectures/weights.ts";
import { readJson, within } from "./read_json.ts";

const MAX_SHARDS = 1000;
const SHARD_NAME = /^[\w.-]+\.safetensors$/;

async function shardsOf(repository: Repository, indexPath: string): Promise<string[] | undefined> {
  const index = await readJson(repository, indexPath);
  if (!index) return undefined;
  const refuse = (cause: string): Error => unreadable(`${repository.name}/${indexPath}`, `"weight_map" ${cause}.`);
  const shards = [...new Set<unknown>(Object.values(index.weight_map ?? {}))];
  if (shards.length === 0 || shards.length > MAX_SHARDS) throw refuse(`must name from 1 to ${MAX_SHARDS} files`);
  return shards.map((shard) => {
    if (typeof shard === "string" && SHARD_NAME.test(shard)) return shard;
    throw refuse(`must name .safetensors files in its own folder, received ${describe(shard)}`);
  });
}

/** The names of the files in `folder` that hold one variant of the weights, or nothing if it is not there. */
export async function findWeights(
  repository: Repository,
  folder: string,
  stem: string,
  variant?: string,
): Promise<string[] | undefined> {
  const tag = variant ? `.${variant}` : "";
  const single = `${stem}${tag}.safetensors`;
  if (await repository.size(within(folder, single)) !== undefined) return [single];
  // diffusers has put the variant in two places in the index's name.
  for (const index of new Set([`${stem}.safetensors.index${tag}.json`, `${single}.index.json`])) {
    const shards = await shardsOf(repository, within(folder, index));
    if (shards) return shards;
  }
}

/** The tensors of these files of `folder`. Each is located by its file's bare name. */
export async function readCheckpoint(
  repository: Repository,
  folder: string,
  files: readonly string[],
): Promise<Checkpoint> {
  const nameOf = (file: string): string => `${repository.name}/${within(folder, file)}`;
  const tensors = new Map<string, StoredTensor>();
  for (const location of files) {
    const path = within(folder, location);
    const size = await repository.size(path);
    if (size === undefined) throw unreadable(nameOf(location), "there is no such file.");
    const read = (offset: number, length: number): Promise<Uint8Array> => repository.read(path, { offset, length });
    for (const [key, entry] of await readSafetensorsHeader(read, size, nameOf(location))) {
      const earlier = tensors.get(key);
      if (earlier) throw unreadable(nameOf(location), `the tensor ${excerpt(key)} is in ${earlier.location} too.`);
      tensors.set(key, { ...entry, location });
    }
  }
  return { name: nameOf(files[0]) + (files.length > 1 ? " with its other shards" : ""), tensors };
}
