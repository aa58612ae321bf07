import { extname } from "node:path";
import { Worker } from "node:worker_threads";

/** Starts a thread on one of the package's own modules, given by its path under hosts/ without an extension. */
export function startThread(module: string, workerData: unknown): Worker {
  // The compiler rewrites the extensions of imports but not of URLs, so the module's is taken from this file's.
  const url = new URL(module + extname(new URL(import.meta.url).pathname), import.meta.url);
  // From JSR a module's URL is a web address, which a thread may import but not start from.
  const importer = `data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(url)};`)}`;
  return new Worker(url.protocol === "file:" ? url : new URL(importer), { workerData });
}
