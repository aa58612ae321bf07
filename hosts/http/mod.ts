/**
 * Samplers behind one HTTP handler, `Request` to `Response`, for Deno, Node, Bun and edge runtimes.
 *
 * @module
 */
export { createHandler, type Handler } from "./handler.ts";
export type { HandlerLimits, HandlerOptions, LogEntry } from "./options.ts";
