import { existsSync } from "node:fs";
import { extname } from "node:path";
import { Worker } from "node:worker_threads";

/** The compiler rewrites the extensions of imports but not of URLs, so a module's is taken from this file's. */
function urlOf(module: string): URL {
  return new URL(module + extname(new URL(import.meta.url).pathname), import.meta.url);
}

/** Whether `startThread` would find this module. In a bundle it would not. */
export function canStartThread(module: string): boolean {
  return URL.canParse(import.meta.url) && (urlOf(module).protocol !== "file:" || existsSync(urlOf(module)));
}

/** Starts a thread on one of the package's own modules, given by its path under hosts/ without an extension. */
export function startThread(module: string, workerData: unknown): Worker {
  const url = urlOf(module);
  // From JSR a module's URL is a web address, which a thread may import but not start from.
  const importer = `data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(url)};`)}`;
  return new Worker(url.protocol === "file:" ? url : new URL(importer), { workerData });
}
