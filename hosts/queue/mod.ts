/**
 * Jobs across machines, on BullMQ and Redis: {@link startWorker} offers spec files, and {@link submitJob} spreads a run
 * over the workers. From npm it needs the packages `bullmq` and `ioredis`.
 *
 * @module
 */
export { submitJob, type SubmitOptions } from "./submit.ts";
export { type QueueWorker, startWorker, type WorkerOptions } from "./worker.ts";
