/** Models for a page or its worker. */
import { InputError } from "../../core/errors.ts";
import { type Files, noFiles, readSource, type Repository } from "../../core/files.ts";
import { checkPath, encodePath, isHubName } from "./names.ts";
import { hubRepository } from "./repository.ts";
import type { DownloadOptions } from "./settings.ts";
import { webCache } from "./web_cache.ts";

/** A model's folder on a web server. The browser's own HTTP cache keeps its files. */
function servedRepository(folder: URL, { signal }: DownloadOptions): Repository {
  const name = folder.pathname;
  const urlOf = (path: string): URL => new URL(encodePath(checkPath(path, name)), folder);
  return {
    name,
    async size(path): Promise<number | undefined> {
      const { ok, headers } = await fetch(urlOf(path), { method: "HEAD", signal });
      // The server of a single-page app answers every unknown path with that page.
      return ok && !headers.get("Content-Type")?.startsWith("text/html")
        ? Number(headers.get("Content-Length") ?? 1)
        : undefined;
    },
    async read(path, range): Promise<Uint8Array> {
      if (!range) return (await readSource(urlOf(path), noFiles, "model")).bytes;
      const [start, end] = [range.offset, range.offset + range.length];
      const reply = await fetch(urlOf(path), { headers: { Range: `bytes=${start}-${end - 1}` }, signal });
      if (!reply.ok) throw new InputError(`Cannot read ${path} of ${name}: the server answered ${reply.status}.`);
      const bytes = new Uint8Array(await reply.arrayBuffer());
      return reply.status === 206 ? bytes : bytes.slice(start, end);
    },
    fetch: (paths) => Promise.resolve(paths.map(urlOf)),
  };
}

/** Finds a model by its name on the hub, or by the address of its folder, such as `/models/turbo`. */
export function webFiles(options: DownloadOptions): Files {
  return {
    ...noFiles,
    async repository(model, { revision = "main" } = {}): Promise<Repository> {
      if (isHubName(model)) return await hubRepository(model, revision, await webCache(model), options);
      return servedRepository(new URL(model.replace(/\/?$/, "/"), globalThis.location?.href), options);
    },
  };
}
