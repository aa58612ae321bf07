/**
 * A job and its collected shards, in order, in one file that only grows. After the line `MAGIC` come records: a 32-bit
 * little-endian length, the first 8 bytes of the content's SHA-256, and the content. The first record is the job in
 * JSON, and the others are outcomes.
 */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { hostname } from "node:os";
import process from "node:process";
import { InputError, isHalfstepError } from "../../core/errors.ts";
import { isRunning } from "../is_running.ts";
import { explainSystemError } from "../system_error.ts";
import { type Job, type Outline, parseStoredJob } from "./format.ts";

const MAGIC = Buffer.from("halfstep job\n");
const HEAD_BYTES = 12;

function checksum(content: Uint8Array): Buffer {
  return createHash("sha256").update(content).digest().subarray(0, 8);
}

/** The locks of this process. One that only bears its id was left by an earlier process, as in a container. */
const held = new Set<string>();

/** Keeps two submitters from one file. A lock whose process has died, or ran elsewhere, is taken over. */
function lock(path: string): () => void {
  const file = `${path}.lock`;
  const [pid, host] = fs.existsSync(file) ? fs.readFileSync(file, "utf8").split(" ") : [];
  if (Number(pid) === process.pid ? held.has(fs.realpathSync(file)) : host === hostname() && isRunning(Number(pid))) {
    throw new InputError(`Process ${pid} is submitting this job already. If it is not, delete ${file}.`);
  }
  if (pid !== undefined) fs.rmSync(file);
  fs.writeFileSync(file, `${process.pid} ${hostname()}`, { flag: "wx" });
  const real = fs.realpathSync(file);
  held.add(real);
  return () => {
    held.delete(real);
    fs.rmSync(file, { force: true });
  };
}

/** An open resume file. Nothing is flushed: a record that a crash tore fails its checksum, and is made again. */
export class ResumeFile {
  /** The job that the file was begun for. */
  readonly stored: { readonly job: Job; readonly outline: Outline } | undefined;
  readonly #path: string;
  readonly #unlock: () => void;
  readonly #descriptor: number;
  /** The end of the last good record that was read or written. */
  #end = MAGIC.length;
  #appended = 0;

  /** Opens or creates the file. Anything else that is at `path` is refused and left as it is. */
  constructor(path: string) {
    this.#path = path;
    this.#unlock = this.#guarded(() => lock(path), InputError);
    let descriptor: number | undefined;
    try {
      const flags = fs.constants.O_RDWR | fs.constants.O_CREAT;
      this.#descriptor = descriptor = this.#guarded(() => fs.openSync(path, flags), InputError);
      this.stored = this.#readJob();
    } catch (error) {
      if (descriptor !== undefined) fs.closeSync(descriptor);
      this.#unlock();
      throw error;
    }
  }

  /** Starts a new file. */
  begin(stored: { job: Job; outline: Outline }): void {
    this.#write(MAGIC, 0);
    this.append(Buffer.from(JSON.stringify(stored)));
    this.#guarded(() => fs.fsyncSync(this.#descriptor));
  }

  /** The next record, unless the file ends or is damaged here. */
  next(): Uint8Array | undefined {
    const head = this.#read(this.#end, HEAD_BYTES);
    const content = head && this.#read(this.#end + HEAD_BYTES, head.readUInt32LE());
    if (!content || !checksum(content).equals(head.subarray(4))) return undefined;
    this.#end += HEAD_BYTES + content.length;
    return content;
  }

  /** Writes a record after the last good one. Shards are deterministic, so it covers exactly what was damaged. */
  append(content: Uint8Array): void {
    const head = Buffer.alloc(HEAD_BYTES);
    head.writeUInt32LE(content.length);
    head.set(checksum(content), 4);
    this.#write(head, this.#end);
    this.#write(content, this.#end + HEAD_BYTES);
    this.#end += HEAD_BYTES + content.length;
    this.#appended++;
  }

  /** Closes the file. With `dropIfBare` it is removed if it was begun here and has no shard. */
  close(dropIfBare: boolean): void {
    fs.closeSync(this.#descriptor);
    if (dropIfBare && !this.stored && this.#appended <= 1) fs.rmSync(this.#path, { force: true });
    this.#unlock();
  }

  #readJob(): ResumeFile["stored"] {
    if (fs.fstatSync(this.#descriptor).size === 0) return undefined;
    const failure = `Cannot resume from ${this.#path}`;
    const record = this.#read(0, MAGIC.length)?.equals(MAGIC) && this.next();
    if (!record) throw new InputError(`${failure}: it is damaged, or is no resume file. Move it away to start again.`);
    return parseStoredJob(JSON.parse(new TextDecoder().decode(record)), failure);
  }

  #read(position: number, length: number): Buffer | undefined {
    return this.#guarded(() => {
      if (position + length > fs.fstatSync(this.#descriptor).size) return undefined;
      const bytes = Buffer.alloc(length);
      return fs.readSync(this.#descriptor, bytes, 0, length, position) === length ? bytes : undefined;
    });
  }

  #write(bytes: Uint8Array, position: number): void {
    this.#guarded(() => {
      for (let at = 0; at < bytes.length;) {
        at += fs.writeSync(this.#descriptor, bytes, at, bytes.length - at, position + at);
      }
    });
  }

  #guarded<Result>(act: () => Result, Kind: new (message: string, options: ErrorOptions) => Error = Error): Result {
    try {
      return act();
    } catch (cause) {
      throw isHalfstepError(cause)
        ? cause
        : new Kind(`Cannot use ${this.#path}: ${explainSystemError(cause)}`, { cause });
    }
  }
}
