/**
 * Runs on several threads, in Deno, Node and browsers: {@link onThreads} in the main thread, and {@link serveThread} in
 * a worker file.
 *
 * @module
 */
export { onThreads, type ThreadedSampler, type ThreadOptions } from "./pool.ts";
export type { WorkerLike, WorkerSource } from "./runtime.ts";
export { serveThread } from "./serve_thread.ts";
