import type { Batch, Kernels } from "../backend.ts";
import { PluginError } from "../errors.ts";

type Scratch = Batch | Float64Array;

/** The arena's notes on a back end's batch. They are fields, since a weak map would slow every operation. */
interface Tracked extends Batch {
  /** The allocation behind a view. */
  base?: Tracked;
  recycled?: boolean;
}

/** Owns a run's scratch batches and host arrays, and recycles them in stack order. */
export class Arena {
  readonly #kernels: Kernels;
  readonly #live: Scratch[] = [];
  readonly #idleArrays: Float64Array[] = [];

  constructor(kernels: Kernels) {
    this.#kernels = kernels;
  }

  batch(rows: number, width: number): Batch {
    const batch: Tracked = this.#kernels.allocate(rows, width);
    batch.recycled = false;
    this.#live.push(batch);
    return batch;
  }

  view(batch: Batch, firstRow: number, rows: number): Batch {
    const view: Tracked = this.#kernels.view(batch, firstRow, rows);
    view.base = (batch as Tracked).base ?? batch;
    return view;
  }

  /** A batch that a plugin handed in. Throws if it was recycled, as its storage may be another's by now. */
  live(batch: Batch): Batch {
    if (!((batch as Tracked | undefined)?.base ?? batch as Tracked | undefined)?.recycled) return batch;
    throw new PluginError(
      "A plugin used a batch that was already recycled. A score keeps one between calls with ops.memory(), and a " +
        'predictor by returning it in a step\'s "memory".',
    );
  }

  array(length: number): Float64Array {
    const idle = this.#idleArrays;
    let at = idle.length - 1;
    while (at >= 0 && idle[at].length !== length) at--;
    const array = at < 0 ? new Float64Array(length) : idle[at];
    if (at >= 0) {
      idle[at] = idle[idle.length - 1];
      idle.pop();
    }
    this.#live.push(array);
    return array;
  }

  /** The present position, for `sweep`. */
  mark(): number {
    return this.#live.length;
  }

  /** Recycles all that was made since `mark`, except what `kept` holds. */
  sweep(mark: number, kept?: unknown): void {
    const live = this.#live;
    const end = live.length > mark ? this.#keep(kept, mark) : mark;
    while (live.length > end) {
      const scratch = live.pop()!;
      if (scratch instanceof Float64Array) {
        // An adaptive method asks for ever new lengths, so the pool has a cap.
        if (this.#idleArrays.push(scratch) > 64) this.#idleArrays.shift();
      } else {
        this.#kernels.release(scratch);
        (scratch as Tracked).recycled = true;
      }
    }
  }

  /** Moves what `value` holds to `end` and onwards in the live list, and returns the new end. */
  #keep(value: unknown, end: number): number {
    if (typeof value !== "object" || value === null) return end;
    const live = this.#live;
    if (Array.isArray(value)) {
      for (let i = 0; i < value.length; i++) end = this.#keep(value[i], end);
      return end;
    }
    let at = live.length - 1;
    while (at >= end && live[at] !== value) at--;
    if (at < end && (ArrayBuffer.isView(value) || (value as Batch).rows !== undefined)) {
      at = live.indexOf(this.#ownerOf(value, end), end);
      if (at < 0 && (ArrayBuffer.isView(value) || (value as Tracked).base || live.includes(value as Batch))) return end;
    }
    if (at >= end) {
      const scratch = live[at];
      live[at] = live[end];
      live[end] = scratch;
      return end + 1;
    }
    if (value instanceof Map || value instanceof Set) return this.#keep([...value.values()], end);
    if (Object.getPrototypeOf(value) !== Object.prototype) return end;
    for (const key in value) end = this.#keep((value as Record<string, unknown>)[key], end);
    return end;
  }

  /** The allocation that a view or subarray shares its storage with. */
  #ownerOf(value: object, from: number): Scratch {
    if (!ArrayBuffer.isView(value)) return (value as Tracked).base ?? value as Batch;
    const shares = (other: Scratch, i: number): boolean =>
      i >= from && other instanceof Float64Array && other.buffer === value.buffer;
    return this.#live.find(shares) ?? value as Float64Array;
  }
}
