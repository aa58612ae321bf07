// What the contract suite's small, unaligned operands do not reach: vectors, many tiles, full rings, long loops.
// Runs in Deno and in a page, whose WGSL compilers differ.
import * as Effect from "effect/Effect";
import type { Backend, Batch, Binary, Kernels, Mixture, Term, Unary, Values } from "../../../core/backend.ts";
import { referenceBackend } from "../../../cpu/reference.ts";
import { BINARY, UNARY } from "../../../cpu/scalar.ts";
import { threefry, toUniform } from "../../../core/noise.ts";
import { webgpuBackend } from "../../../gpu/backend.ts";

export function compute(backend: Backend, build: (kernels: Kernels) => Batch): Promise<Values> {
  return Effect.runPromise(Effect.scoped(Effect.flatMap(backend.open, (kernels) => kernels.read(build(kernels)))));
}

export function numbers(length: number, seed: number): Float64Array {
  return Float64Array.from({ length }, (_, i) => Math.fround(2 * toUniform(threefry([seed, 0], i, 0)[0]) - 1));
}

export function filled(k: Kernels, rows: number, width: number, fill: (out: Batch) => void): Batch {
  const out = k.allocate(rows, width);
  fill(out);
  return out;
}

export function random(k: Kernels, rows: number, width: number, seed: number): Batch {
  return filled(k, rows, width, (out) => k.write(out, numbers(rows * width, seed)));
}

function mixtureOf(count: number, width: number): Mixture {
  const stds = numbers(count, 8).map((value) => 0.5 + value / 20);
  return { width, means: numbers(count * width, 7).map((v) => v / width ** 0.5), stds, logWeights: numbers(count, 9) };
}

function denoised(count: number, width: number, rows: number): (k: Kernels) => Batch {
  const [levels, mixture] = [numbers(rows, 2).map(Math.exp), mixtureOf(count, width)];
  return (k) => filled(k, rows, width, (out) => k.mixture(out, random(k, rows, width, 1), levels, mixture, "denoised"));
}

/** Pages leave it out: it adds no shader, and SwiftShader is slow at it. */
export const SLOWEST = "a mixture of 70,000 components, whose rows take two passes";

export const CASES: Record<string, (k: Kernels) => Batch> = {
  "a vector sum of 14 terms, some tiled and some per row": (k) =>
    filled(k, 300, 8, (out) => {
      const term = (i: number): Term => [i % 2 ? numbers(300, i) : i / 9, random(k, [300, 100, 1][i % 3], 8, 20 + i)];
      k.sum(out, Array.from({ length: 14 }, (_, i) => term(i)));
    }),
  "a sum whose vectors straddle rows": (k) =>
    filled(k, 600, 3, (out) => k.sum(out, [[2, random(k, 600, 3, 1)], [3, random(k, 4, 3, 2)]])),
  "weights that outgrow the ring, behind work that is still queued": (k) => {
    const x = filled(k, 70_000, 1, (out) => k.sum(out, [[numbers(70_000, 1), random(k, 10, 1, 2)]]));
    return filled(k, 70_000, 1, (out) => k.sum(out, [1, 2, 3, 4, 5].map((seed) => [numbers(70_000, seed), x])));
  },
  "700 dispatches and uploads through recycled batches": (k) => {
    let x = random(k, 500, 40, 1);
    for (let step = 0; step < 350; step++) {
      const added = random(k, step % 50 ? 1 : 500, 40, step);
      const next = filled(k, 500, 40, (out) => k.sum(out, [[numbers(500, step).map(Math.cos), x], [0.1, added]]));
      [x, added].forEach((batch) => k.release(batch));
      x = next;
    }
    return x;
  },
  "vector zip, map and gather": (k) => {
    let x = random(k, 120, 12, 1);
    for (const b of [random(k, 40, 12, 2), random(k, 60, 1, 3), 0.7]) {
      x = filled(k, 120, 12, (out) => k.zip(out, "multiply", x, b));
    }
    x = filled(k, 120, 12, (out) => k.map(out, "gelu", x));
    return filled(k, 90, 12, (out) => k.gather(out, x, Int32Array.from({ length: 90 }, (_, r) => 7 * r % 120)));
  },
  "every function of one value and of two": (k) => {
    const x = random(k, 5, 7, 1);
    const positive = filled(k, 5, 7, (out) => k.zip(out, "add", x, 2));
    const terms = [
      ...(Object.keys(UNARY) as Unary[]).map((unary) => filled(k, 5, 7, (out) => k.map(out, unary, positive))),
      ...(Object.keys(BINARY) as Binary[]).map((binary) => filled(k, 5, 7, (out) => k.zip(out, binary, x, positive))),
    ];
    return filled(k, 5, 7, (out) => k.sum(out, terms.map((term) => [1, term])));
  },
  "a vector scan of 70,000 blocks": (k) =>
    filled(k, 70_000, 4, (out) => k.scan(out, random(k, 1, 4, 1), numbers(70_000, 2), random(k, 70_000, 4, 3))),
  "inner products in many workgroups": (k) =>
    filled(k, 333, 1, (out) => k.dot(out, random(k, 333, 100, 1), random(k, 111, 100, 2))),
  "quantiles of large images": (k) => filled(k, 2, 1, (out) => k.quantile(out, random(k, 2, 196_608, 1), 0.995)),
  "a dense layer of many tiles": (k) => {
    const matrix = { inputs: 70, outputs: 131, values: numbers(70 * 131, 3) };
    return filled(k, 150, 131, (out) => k.dense(out, random(k, 150, 70, 1), matrix, random(k, 50, 131, 2), "silu"));
  },
  "the largest mixture that stays in registers": denoised(512, 16, 300),
  "a mixture of as many components as a data set": denoised(1797, 64, 70),
  [SLOWEST]: denoised(70_000, 1, 125),
};

/** The largest error of a case on WebGPU: absolute for small values, and relative for large ones. */
export async function errorOf(name: string, device?: GPUDevice): Promise<number> {
  const [actual, expected] = [
    await compute(webgpuBackend({ device }), CASES[name]),
    await compute(referenceBackend, CASES[name]),
  ];
  let error = 0;
  expected.forEach((value, i) => error = Math.max(error, Math.abs(actual[i] - value) / (1 + Math.abs(value))));
  return error;
}

/** The most invocations that a device of the compatibility mode allows, and the largest error of some cases on it. */
export async function inCompatibilityMode(names: readonly string[]): Promise<[number, number]> {
  const adapter = await navigator.gpu.requestAdapter({ featureLevel: "compatibility" } as GPURequestAdapterOptions);
  const device = await adapter!.requestDevice();
  let error = 0;
  for (const name of names) error = Math.max(error, await errorOf(name, device));
  return [device.limits.maxComputeInvocationsPerWorkgroup, error];
}
