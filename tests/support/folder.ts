import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

/** Files by their relative paths. Objects are written as JSON. */
export type Contents = Readonly<Record<string, string | Uint8Array | object>>;

/** Writes files, and gives the path of the first. */
export function writeFiles(folder: string, files: Contents): string {
  for (const [name, content] of Object.entries(files)) {
    const raw = typeof content === "string" || content instanceof Uint8Array;
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), raw ? content : JSON.stringify(content));
  }
  return join(folder, Object.keys(files)[0] ?? "");
}

/** A temporary folder that holds these files. `path()` is the folder itself. */
export function folderOf(files: Contents = {}): Disposable & { path(name?: string): string } {
  const folder = mkdtempSync(join(tmpdir(), "halfstep-"));
  writeFiles(folder, files);
  return { path: (name = "") => join(folder, name), [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
}
