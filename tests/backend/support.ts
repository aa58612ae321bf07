import * as Effect from "effect/Effect";
import type { Backend, Batch, Kernels, Values } from "../../core/backend.ts";
import { wasmBackend } from "../../cpu/wasm/backend.ts";
import { threefry } from "../../core/noise.ts";

/** The strict build and the relaxed one. */
export const BUILDS: readonly Backend[] = [false, true].map((relaxed) => wasmBackend({ relaxed }));

/** Runs `body` inside one run of a back end. */
export function withKernels<T>(backend: Backend, body: (kernels: Kernels) => T): Promise<T> {
  return Effect.runPromise(Effect.scoped(Effect.map(backend.open, body)));
}

export function upload(k: Kernels, values: ArrayLike<number>, width: number): Batch {
  const batch = k.allocate(values.length / width, width);
  k.write(batch, values);
  return batch;
}

/** What `fill` writes to a new batch, on a back end whose reads do not wait. */
export function computed(k: Kernels, rows: number, width: number, fill: (out: Batch) => void): Values {
  const out = k.allocate(rows, width);
  fill(out);
  const values = Effect.runSync(k.read(out));
  k.release(out);
  return values;
}

/** Seeded numbers in [-scale, scale). */
export function seeded(seed: number, length: number, scale = 1): Float32Array {
  return Float32Array.from({ length }, (_, i) => scale * (threefry([seed, 0], i, 0)[0] / 2 ** 31 - 1));
}
