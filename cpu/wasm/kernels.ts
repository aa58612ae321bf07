import * as Effect from "effect/Effect";
import { BackendError } from "../../core/errors.ts";
import type { Key } from "../../core/noise.ts";
import type {
  Batch,
  Binary,
  Kernels,
  Matrix,
  Mixture,
  PerRow,
  Quantity,
  Term,
  Unary,
  Values,
} from "../../core/backend.ts";
import { BINARY_CODES, type Exports, UNARY_CODES } from "./exports.ts";
import { Heap, Scratch } from "./heap.ts";
import { type Packed, packMatrix, packMixture } from "./packing.ts";

/** The terms that `assembly/sum.ts` takes in one pass, each three words long. */
const TERMS_PER_PASS = 4;

/** Up to this length, a loop moves an array faster than a call to `set` does. */
const SHORT = 16;

interface WasmBatch extends Batch {
  readonly address: number;
  /** False for a view, and after release. */
  owned: boolean;
}

/** A packed matrix or mixture that has been copied into this run's memory. */
interface Resident<P extends Packed> {
  readonly packed: P;
  readonly address: number;
}

/** Where an instance's latest run put its packed values. A run of the same sampler mostly picks the same places. */
const leftBehind = new WeakMap<Exports, WeakMap<Packed, number>>();

function addressOf(batch: Batch): number {
  return (batch as WasmBatch).address;
}

function sizeOf(batch: Batch): number {
  return batch.rows * batch.width;
}

/** The kernels of one run, on an instance that nothing else uses until `close`. */
export class WasmKernels implements Kernels {
  readonly precision = "f32";
  /** Ten batches of the preferred size fit in a second-level cache of 1 MiB. */
  readonly batchValues = { preferred: 2 ** 14, max: 2 ** 26 };
  #instance: Exports | undefined;
  readonly #heap: Heap;
  /** The terms of a pass of `sum`. `mixture` borrows its first word for a single level. */
  readonly #terms: number;
  /** One for each term of a pass. Kernels with a single such operand use the first. */
  readonly #rowValues: readonly Scratch[];
  readonly #tiles: readonly Scratch[];
  readonly #work: Scratch;
  readonly #residents = new Map<object, Resident<Packed>>();
  readonly #inherited: WeakMap<Packed, number> | undefined;
  readonly #placed = new WeakMap<Packed, number>();
  #fault: number | undefined;

  constructor(instance: Exports) {
    const heap = new Heap(instance.memory, instance.heapBase());
    this.#instance = instance;
    this.#heap = heap;
    this.#terms = heap.take(12 * TERMS_PER_PASS);
    this.#rowValues = [new Scratch(heap), new Scratch(heap), new Scratch(heap), new Scratch(heap)];
    this.#tiles = this.#rowValues.map(() => new Scratch(heap));
    this.#work = new Scratch(heap);
    this.#inherited = leftBehind.get(instance);
    leftBehind.set(instance, this.#placed);
  }

  /** Ends the run. A late call, say from an interrupted model, must not reach the next run's memory. */
  close(): void {
    this.#instance = undefined;
  }

  allocate(rows: number, width: number): Batch {
    this.#open();
    if (!(rows * width <= this.batchValues.max)) {
      throw new BackendError(
        `The wasm back end cannot hold a batch of ${rows} by ${width}: the most is ${this.batchValues.max} values. ` +
          `Use a smaller batch or window.`,
      );
    }
    // The arena marks `recycled`. A field that is there from the start costs no allocation of its own.
    const batch = { rows, width, address: this.#heap.take(4 * rows * width), owned: true, recycled: false };
    return batch;
  }

  release(batch: Batch): void {
    if (!(batch as WasmBatch).owned) return;
    (batch as WasmBatch).owned = false;
    this.#heap.give(addressOf(batch), 4 * sizeOf(batch));
  }

  view(batch: Batch, firstRow: number, rows: number): Batch {
    if (!(firstRow >= 0 && rows >= 0 && firstRow + rows <= batch.rows)) {
      throw new RangeError(`Cannot view ${rows} rows from row ${firstRow} of a batch of ${batch.rows} rows.`);
    }
    const { width } = batch;
    const view: WasmBatch = { rows, width, address: addressOf(batch) + 4 * firstRow * width, owned: false };
    return view;
  }

  write(out: Batch, values: ArrayLike<number>): void {
    this.#open();
    if (values.length !== sizeOf(out)) {
      throw new RangeError(`Cannot write ${values.length} values to a batch of ${out.rows} by ${out.width}.`);
    }
    this.#heap.f32.set(values, addressOf(out) >>> 2);
  }

  read(batch: Batch): Effect.Effect<Values, BackendError> {
    const start = addressOf(batch) >>> 2;
    return Effect.suspend(() =>
      this.#instance ? Effect.succeed(this.#heap.f32.slice(start, start + sizeOf(batch))) : Effect.fail(closedError())
    );
  }

  sum(out: Batch, terms: readonly Term[]): void {
    const wasm = this.#open();
    for (let next = 0; next < terms.length;) {
      let count = 0;
      let varies = false;
      // A later pass carries the total in with weight 1, which is exact.
      if (next > 0) this.#setTerm(count++, addressOf(out), 1, out.rows);
      for (; count < TERMS_PER_PASS && next < terms.length; count++) {
        const term = terms[next++];
        varies = this.#setTerm(count, this.#tiled(term[1], out.rows, count), term[0], out.rows) || varies;
      }
      wasm.sum(addressOf(out), this.#terms, count, varies ? out.rows : 1, varies ? out.width : sizeOf(out));
    }
  }

  noise(out: Batch, key: Key, first: number): void {
    this.#open().noise(addressOf(out), out.rows, out.width, key[0], key[1], first);
  }

  uniform(out: Float64Array, key: Key, first: number): void {
    const wasm = this.#open();
    const address = this.#work.reserve(8 * out.length);
    wasm.uniform(address, out.length, key[0], key[1], first);
    const { f64 } = this.#heap;
    const start = address >>> 3;
    if (out.length > SHORT) out.set(f64.subarray(start, start + out.length));
    else for (let i = 0; i < out.length; i++) out[i] = f64[start + i];
  }

  scan(out: Batch, start: Batch, decay: PerRow, input: Batch): void {
    const wasm = this.#open();
    this.#setTerm(0, addressOf(input), 1, out.rows);
    const rows = this.#setTerm(1, addressOf(start), decay, out.rows) ? start.rows : 1;
    wasm.scan(addressOf(out), this.#terms, out.rows / start.rows, rows, sizeOf(start) / rows);
  }

  gather(out: Batch, source: Batch, rows: Int32Array): void {
    const wasm = this.#open();
    const indices = this.#work.reserve(4 * rows.length);
    this.#heap.i32.set(rows, indices >>> 2);
    wasm.gather(addressOf(out), addressOf(source), indices, out.rows, out.width);
  }

  map(out: Batch, unary: Unary, x: Batch): void {
    this.#open().map(addressOf(out), addressOf(x), sizeOf(out), UNARY_CODES[unary]);
  }

  zip(out: Batch, binary: Binary, a: Batch, b: Batch | number): void {
    const wasm = this.#open();
    let right = typeof b === "number" ? 0 : this.#tiled(b, out.rows, 0);
    if (typeof b !== "number" && b.width !== out.width) {
      const column = right;
      right = this.#work.reserve(4 * sizeOf(out));
      wasm.spread(right, column, out.rows, out.width);
    }
    wasm.zip(addressOf(out), addressOf(a), right, typeof b === "number" ? b : 0, sizeOf(out), BINARY_CODES[binary]);
  }

  dot(out: Batch, a: Batch, b: Batch): void {
    this.#open().dot(addressOf(out), addressOf(a), this.#tiled(b, out.rows, 0), out.rows, a.width);
  }

  quantile(out: Batch, x: Batch, q: number): void {
    this.#open().quantile(addressOf(out), addressOf(x), out.rows, x.width, q);
  }

  dense(out: Batch, x: Batch, matrix: Matrix, addend: Batch | undefined, unary: Unary): void {
    this.#open().dense(
      addressOf(out),
      addressOf(x),
      this.#resident(matrix, packMatrix).address,
      addend ? addressOf(addend) : 0,
      addend ? addend.rows : 1,
      out.rows,
      matrix.inputs,
      out.width,
      UNARY_CODES[unary],
    );
  }

  mixture(out: Batch, x: Batch, levels: PerRow, mixture: Mixture, quantity: Quantity): void {
    const wasm = this.#open();
    const { packed, address } = this.#resident(mixture, packMixture);
    const perRow = typeof levels !== "number";
    if (!perRow) this.#heap.f32[this.#terms >>> 2] = levels;
    (packed.wide ? wasm.wideMixture : wasm.narrowMixture)(
      addressOf(out),
      addressOf(x),
      out.rows,
      out.width,
      perRow ? this.#handOver(levels, out.rows, 0) : this.#terms,
      perRow ? 1 : 0,
      address,
      packed.recordCount,
      packed.equalStds ? 1 : 0,
      quantity === "score" ? 1 : 0,
      this.#work.reserve(packed.workBytes),
      packed.layout,
    );
  }

  check(batch: Batch, limit: number, tag: number): void {
    if (this.#open().largestMagnitude(addressOf(batch), sizeOf(batch)) <= limit) return;
    this.#fault = Math.min(this.#fault ?? tag, tag);
  }

  fault(): number | undefined {
    return this.#fault;
  }

  settle(): undefined {
    return undefined;
  }

  #open(): Exports {
    if (this.#instance === undefined) throw closedError();
    return this.#instance;
  }

  /** Fills in one term of a pass, and tells whether its weight varies by row. */
  #setTerm(slot: number, address: number, weight: PerRow, rows: number): boolean {
    const varies = typeof weight !== "number";
    const weights = varies ? this.#handOver(weight, rows, slot) : 0;
    const { f32, i32 } = this.#heap;
    const at = (this.#terms >>> 2) + 3 * slot;
    i32[at] = address;
    if (!varies) f32[at + 1] = weight;
    i32[at + 2] = weights;
    return varies;
  }

  /** The address of per-row values as f32. Copying them as f64 and rounding in SIMD beats the engine's conversion. */
  #handOver(values: Float64Array, rows: number, slot: number): number {
    if (values.length < rows) throw new RangeError(`Expected a value for each of ${rows} rows, got ${values.length}.`);
    const address = this.#rowValues[slot].reserve(8 * values.length);
    if (rows > SHORT) {
      this.#heap.f64.set(values, address >>> 3);
      this.#open().toSingles(address, rows);
    } else {
      const { f32 } = this.#heap;
      for (let r = 0; r < rows; r++) f32[(address >>> 2) + r] = values[r];
    }
    return address;
  }

  /** The address of a tiled operand at its full number of rows. */
  #tiled(batch: Batch, rows: number, slot: number): number {
    if (batch.rows >= rows) return addressOf(batch);
    if (batch.rows === 0) throw new RangeError(`Cannot tile an empty batch over ${rows} rows.`);
    const address = this.#tiles[slot].reserve(4 * rows * batch.width);
    this.#open().tile(address, addressOf(batch), sizeOf(batch), rows * batch.width);
    return address;
  }

  #resident<S extends object, P extends Packed>(source: S, pack: (source: S) => P): Resident<P> {
    let resident = this.#residents.get(source);
    if (resident === undefined) {
      const packed = pack(source);
      const untouched = this.#heap.top;
      const address = this.#heap.take(packed.values.byteLength);
      const inPlace = address === untouched && address === this.#inherited?.get(packed);
      if (!inPlace) this.#heap.f32.set(packed.values, address >>> 2);
      this.#placed.set(packed, address);
      resident = { packed, address };
      this.#residents.set(source, resident);
    }
    return resident as Resident<P>;
  }
}

function closedError(): BackendError {
  return new BackendError("The wasm back end was used after its run ended. Use kernels only inside the run's scope.");
}
