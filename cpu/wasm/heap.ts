import { BackendError } from "../../core/errors.ts";

const PAGE = 2 ** 16;
const CACHE_LINE = 64;

/** Kernels read up to 128 bytes past an input, and the helpers that fill scratch space round up to 64. */
const MARGIN = 512;

/** Addresses are 32 bits, and kernels add small offsets to them that must not wrap. */
const LIMIT = 2 ** 32 - 2 ** 20;

/** Above this size, a request takes a larger free block before it takes new memory. */
const LARGE = 2 ** 18;

/** Rounds `value` up to a multiple of `unit`. */
export function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

/**
 * A request's size class: four to each doubling, so that batches of nearly one size reuse one another's blocks. The
 * extra cache line keeps blocks of a power of two from all falling on the same cache sets.
 */
function sizeClass(bytes: number): number {
  return roundUp(bytes, Math.max(CACHE_LINE, 2 ** 29 >>> Math.clz32(bytes))) + CACHE_LINE;
}

/** One run's allocator over an instance's memory. Freed blocks are reused last in, first out, while still in cache. */
export class Heap {
  /** The memory as f32. Growing replaces all three views, so never keep one across a `take`. */
  f32: Float32Array;
  /** The memory as f64. */
  f64: Float64Array;
  /** The memory as 32-bit integers. */
  i32: Int32Array;
  readonly #memory: WebAssembly.Memory;
  readonly #free = new Map<number, number[]>();
  /** The true size of each block that serves a smaller class. */
  readonly #borrowed = new Map<number, number>();
  #top: number;
  #size: number;

  /** Treats everything from `base` on as unused. */
  constructor(memory: WebAssembly.Memory, base: number) {
    const { buffer } = memory;
    this.#memory = memory;
    this.#top = roundUp(base, CACHE_LINE);
    this.#size = buffer.byteLength;
    this.f32 = new Float32Array(buffer);
    this.f64 = new Float64Array(buffer);
    this.i32 = new Int32Array(buffer);
  }

  /** The address of a block that starts on a cache line and has a line to spare at its end. */
  take(bytes: number): number {
    if (!(bytes < LIMIT)) throw this.#exhausted(bytes);
    const size = sizeClass(bytes);
    const reused = this.#free.get(size)?.pop() ?? (size > LARGE ? this.#borrow(size) : undefined);
    if (reused !== undefined) return reused;
    const address = this.#top;
    if (address + size + MARGIN > this.#size) this.#grow(address + size + MARGIN, bytes);
    this.#top += size;
    return address;
  }

  /** The first address that has never been handed out. */
  get top(): number {
    return this.#top;
  }

  /** Frees a block, given the size that it was taken with. */
  give(address: number, bytes: number): void {
    let size = sizeClass(bytes);
    if (size > LARGE) {
      size = this.#borrowed.get(address) ?? size;
      this.#borrowed.delete(address);
    }
    const blocks = this.#free.get(size);
    if (blocks) blocks.push(address);
    else this.#free.set(size, [address]);
  }

  /** The smallest free block of a larger class. An adaptive method's batches shrink through class after class. */
  #borrow(size: number): number | undefined {
    let best = Infinity;
    for (const [other, blocks] of this.#free) if (other > size && other < best && blocks.length > 0) best = other;
    const address = this.#free.get(best)?.pop();
    if (address !== undefined) this.#borrowed.set(address, best);
    return address;
  }

  #grow(needed: number, request: number): void {
    if (needed > LIMIT) throw this.#exhausted(request);
    // Each growth costs the engine a new buffer, while pages that are never touched cost nothing.
    const target = Math.min(LIMIT, needed + Math.min(needed, 2 ** 22));
    try {
      this.#memory.grow(Math.ceil((target - this.#size) / PAGE));
    } catch (cause) {
      throw this.#exhausted(request, cause);
    }
    const { buffer } = this.#memory;
    this.#size = buffer.byteLength;
    this.f32 = new Float32Array(buffer);
    this.f64 = new Float64Array(buffer);
    this.i32 = new Int32Array(buffer);
  }

  #exhausted(bytes: number, cause?: unknown): BackendError {
    const [wanted, used] = [bytes, this.#top].map((size) => Math.ceil(size / 2 ** 20));
    return new BackendError(
      `The wasm back end ran out of memory: it needed ${wanted} MiB on top of ${used} MiB, and can address 4 GiB at ` +
        `most. Use a smaller batch, window or model.`,
      { cause },
    );
  }
}

/** A block that one kernel call may use as it likes. It grows to the largest request and is then reused. */
export class Scratch {
  readonly #heap: Heap;
  #address = 0;
  #bytes = 0;

  /** Takes nothing from the heap until it is used. */
  constructor(heap: Heap) {
    this.#heap = heap;
  }

  /** The address of at least `bytes` bytes, whose contents are unspecified. */
  reserve(bytes: number): number {
    if (bytes > this.#bytes) {
      const address = this.#heap.take(bytes);
      if (this.#bytes > 0) this.#heap.give(this.#address, this.#bytes);
      this.#address = address;
      this.#bytes = bytes;
    }
    return this.#address;
  }
}
