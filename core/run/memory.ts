import type { Batch, Kernels } from "../backend.ts";
import type { Memory } from "../ops.ts";
import type { Arena } from "./arena.ts";

/** The batches that a run's plugins keep between model calls. */
export class Memories {
  readonly #stores: Map<string | undefined, Batch>[] = [];
  readonly #kernels: Kernels;
  readonly #arena: Arena;

  constructor(kernels: Kernels, arena: Arena) {
    this.#kernels = kernels;
    this.#arena = arena;
  }

  /** A new memory. Both directions copy, so that what is kept and what is recycled never share storage. */
  create(): Memory {
    const [kernels, arena, store] = [this.#kernels, this.#arena, new Map<string | undefined, Batch>()];
    this.#stores.push(store);
    const copy = (out: Batch, source: Batch): Batch => {
      kernels.sum(out, [[1, source]]);
      return out;
    };
    return {
      get({ part }): Batch | undefined {
        const kept = store.get(part);
        return kept && copy(arena.batch(kept.rows, kept.width), kept);
      },
      set({ part }, batch): void {
        const old = store.get(part);
        store.set(part, copy(kernels.allocate(arena.live(batch).rows, batch.width), batch));
        if (old) kernels.release(old);
      },
    };
  }

  /** Empties every memory, for the next batch of samples. */
  clear(): void {
    for (const store of this.#stores) {
      store.forEach((batch) => this.#kernels.release(batch));
      store.clear();
    }
  }
}
