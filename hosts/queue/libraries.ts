/** What jobs use of BullMQ and ioredis. Importing even their types would install them with every copy from JSR. */
import { BackendError, messageOf } from "../../core/errors.ts";
import { importOptional } from "../../plugins/import_optional.ts";

interface Emitter {
  on(event: string, listener: (first: unknown, second: unknown) => void): this;
  once(event: string, listener: (first: unknown) => void): this;
}

/** A connection of ioredis. */
export interface Redis extends Emitter {
  readonly status: string;
  readonly options: { enableReadyCheck?: boolean };
  disconnect(): void;
  info(): Promise<string>;
  getBuffer(key: string): Promise<Uint8Array | null>;
  set(key: string, value: number, unit: "PX", milliseconds: number): Promise<unknown>;
  pexpire(key: string, milliseconds: number): Promise<number>;
  del(...keys: string[]): Promise<unknown>;
  eval(script: string, keys: number, ...values: (string | number | Uint8Array)[]): Promise<unknown>;
}

/** A `Queue` of BullMQ. */
export interface BullQueue extends Emitter {
  addBulk(entries: { name: string; data: unknown; opts: { jobId: string } }[]): Promise<unknown>;
  getJob(id: string): Promise<{ failedReason?: string } | undefined>;
  getJobState(id: string): Promise<string>;
  remove(id: string): Promise<unknown>;
  close(): Promise<void>;
}

/** A `Worker` of BullMQ. */
export interface BullWorker extends Emitter {
  waitUntilReady(): Promise<unknown>;
  close(force: boolean): Promise<void>;
}

/** The classes of both packages. */
export interface Libraries {
  readonly Redis: new (options: object, url: string) => Redis;
  readonly Queue: new (name: string, options: object) => BullQueue;
  readonly Worker: new (name: string, run: (entry: { data: unknown }) => Promise<void>, options: object) => BullWorker;
}

/** Imports both packages, or says how to install them. */
export async function importLibraries(): Promise<Libraries> {
  try {
    const { Queue, Worker } = await importOptional<Libraries>("bullmq", { own: () => import("bullmq" as string) });
    const { Redis } = await importOptional<Libraries>("ioredis", { own: () => import("ioredis" as string) });
    return { Queue, Worker, Redis };
  } catch (cause) {
    throw new BackendError(
      'Jobs need two more packages. Install them with "npm install bullmq ioredis", or "deno add npm:bullmq ' +
        `npm:ioredis".\n${messageOf(cause).split("\n")[0]}`,
      { cause },
    );
  }
}
