import { BackendError } from "../core/errors.ts";
import type { Monitor } from "./monitor.ts";

/** The bits of `GPUBufferUsage`, which is not a global where WebGPU comes from a package. */
export const USAGE = { mapRead: 0x1, copySource: 0x4, copyTarget: 0x8, uniform: 0x40, storage: 0x80 } as const;

const USAGES = {
  storage: USAGE.storage | USAGE.copySource | USAGE.copyTarget,
  uniform: USAGE.uniform | USAGE.copyTarget,
  readback: USAGE.mapRead | USAGE.copyTarget,
} as const;

/** Room in a readback buffer for what travels with a batch. */
const SPARE_BYTES = 256;

/**
 * One run's buffers, recycled by size. A buffer can be taken again while work that uses it is still queued, because
 * the queue runs in order; for the same reason none is destroyed before the run ends.
 */
export class BufferPool {
  /** The most 4-byte values that one binding can hold. Capped so that shaders can index with 32 bits to spare. */
  readonly maxValues: number;
  readonly #device: GPUDevice;
  readonly #monitor: Monitor;
  readonly #shelfOf = new Map<GPUBuffer, GPUBuffer[]>();
  readonly #shelves = new Map<string, GPUBuffer[]>();

  constructor(device: GPUDevice, monitor: Monitor) {
    this.#device = device;
    this.#monitor = monitor;
    const { maxStorageBufferBindingSize, maxBufferSize } = device.limits;
    this.maxValues = 4 * Math.floor(Math.min(maxStorageBufferBindingSize, maxBufferSize - SPARE_BYTES, 2 ** 30) / 16);
  }

  /** Throws unless `values` numbers fit in one binding. */
  requireFit(values: number, what: string): void {
    if (values <= this.maxValues) return;
    throw new BackendError(
      `Cannot allocate ${what}: it has ${values} values, and a buffer on this WebGPU device holds ${this.maxValues}. ` +
        'Use a device with a larger maxStorageBufferBindingSize, or the "wasm" back end.',
    );
  }

  /** A buffer of at least `values` words, with unspecified contents unless it is new. */
  take(kind: keyof typeof USAGES, values: number): GPUBuffer {
    const rounded = Math.min(2 ** Math.ceil(Math.log2(Math.max(values, 64))), this.maxValues);
    const size = 4 * rounded + (kind === "readback" ? SPARE_BYTES : 0);
    const label = `halfstep ${kind} ${size}`;
    if (!this.#shelves.has(label)) this.#shelves.set(label, []);
    const shelf = this.#shelves.get(label)!;
    const buffer = shelf.pop() ??
      this.#monitor.guard(
        `allocate ${size} bytes`,
        () => this.#device.createBuffer({ label, size, usage: USAGES[kind] }),
      );
    this.#shelfOf.set(buffer, shelf);
    return buffer;
  }

  /** Makes a buffer available again. */
  give(buffer: GPUBuffer): void {
    this.#shelfOf.get(buffer)!.push(buffer);
  }

  /** Destroys every buffer, taken or not. */
  destroy(): void {
    for (const buffer of this.#shelfOf.keys()) buffer.destroy();
    this.#shelfOf.clear();
    this.#shelves.clear();
  }
}
