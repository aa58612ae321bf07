/**
 * Keeps a command from replacing its own input. Which files a spec needs shows only while its model loads, so the output
 * is named first, and each file is checked as it is read.
 */
import { realpathSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { InputError } from "../core/errors.ts";
import { moduleFiles } from "./module_files.ts";

let reserved: { readonly path: string; readonly identity: string } | undefined;

/** What all paths and links to one file share. A path that leads nowhere has none. */
function identityOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    // Some file systems do not number their files.
    return ino ? `${dev}:${ino}` : realpathSync(path);
  } catch {
    return undefined;
  }
}

/** Names the file that this process will replace. Call it before anything is read. */
export function reserveOutput(path: string | undefined): void {
  const identity = path && identityOf(path);
  reserved = path && identity ? { path, identity } : undefined;
}

/** Throws an `InputError` if `path` is the reserved output. */
export function refuseOutput(path: string): void {
  if (!reserved || identityOf(path) !== reserved.identity) return;
  throw new InputError(`--out ${reserved.path} would overwrite ${path}, an input of this run. Choose another --out.`);
}

/** The same for a module, and for what it imports by relative path. */
export async function refuseOutputInModule(path: string): Promise<void> {
  if (!reserved) return;
  const files = await moduleFiles(path, (file) => readFile(file, "latin1").catch(() => undefined));
  for (const file of files.keys()) refuseOutput(file);
}
