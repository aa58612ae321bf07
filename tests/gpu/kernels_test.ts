// What the contract suite's small, unaligned operands do not reach: vectors, many tiles, full rings, long loops.
import * as Effect from "effect/Effect";
import type { Backend, Batch, Kernels, Mixture, Term, Values } from "../../core/backend/contract.ts";
import { referenceBackend } from "../../core/backend/reference.ts";
import { BackendError } from "../../core/errors.ts";
import { type Key, threefry, toUniform } from "../../core/noise.ts";
import { sessionOf } from "../../gpu/backend.ts";
import { webgpuBackend } from "../../gpu/mod.ts";
import { groupsFor, regionOf } from "../../gpu/session.ts";
import type { Shader } from "../../gpu/shader.ts";
import { THREEFRY } from "../../gpu/shaders/noise.ts";
import { assert, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { countCalls, testWithGpu } from "../support/gpu.ts";

function compute(backend: Backend, build: (kernels: Kernels) => Batch): Promise<Values> {
  return Effect.runPromise(Effect.scoped(Effect.flatMap(backend.open, (kernels) => kernels.read(build(kernels)))));
}

function numbers(length: number, seed: number): Float64Array {
  return Float64Array.from({ length }, (_, i) => Math.fround(2 * toUniform(threefry([seed, 0], i, 0)[0]) - 1));
}

function filled(k: Kernels, rows: number, width: number, fill: (out: Batch) => void): Batch {
  const out = k.allocate(rows, width);
  fill(out);
  return out;
}

function random(k: Kernels, rows: number, width: number, seed: number): Batch {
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

const CASES: Record<string, (k: Kernels) => Batch> = {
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
  "a mixture of 70,000 components, whose rows take two passes": denoised(70_000, 1, 125),
};

testWithGpu("large and aligned operands agree with the reference", async (device, t) => {
  for (const [name, build] of Object.entries(CASES)) {
    await t.step(name, async () => {
      const expected = await compute(referenceBackend, build);
      assertClose(await compute(webgpuBackend({ device }), build), expected, { absolute: 2e-5, relative: 2e-5 });
    });
  }
});

testWithGpu("the generator's integers match bit for bit", async (device) => {
  const shader: Shader = {
    name: "threefry words",
    out: "u32",
    inputs: {},
    parameters: { key0: "u32", key1: "u32", c0: "u32", c1: "u32" },
    code: `${THREEFRY}
      fn run(group: u32, lane: u32) {
        let i = group * WORKGROUP + lane;
        let words = threefry(vec2u(p.key0, p.key1), vec2u(p.c0 + i, p.c1 + 3u * i));
        out[2u * i] = words.x;
        out[2u * i + 1u] = words.y;
      }`,
  };
  // The first pair of each is a known answer of Random123.
  const known: [Key, Key, Key][] = [
    [[0, 0], [0, 0], [0x6b200159, 0x99ba4efe]],
    [[0xffffffff, 0xffffffff], [0xffffffff, 0xffffffff], [0x1cb996fc, 0xbb002be7]],
    [[0x13198a2e, 0x03707344], [0x243f6a88, 0x85a308d3], [0xc4923a9c, 0x483df7a0]],
  ];
  for (const [key, [c0, c1], answer] of known) {
    const values = await compute(webgpuBackend({ device }), (k) =>
      filled(k, 4096, 2, (out) => {
        const parameters = { key0: key[0], key1: key[1], c0, c1 };
        sessionOf(k)!.recorder.dispatch({
          shader,
          groups: groupsFor(4096),
          out: regionOf(out),
          inputs: [],
          parameters,
        });
      }));
    const words = Array.from(new Uint32Array(values.buffer));
    assertEquals(words.slice(0, 2), [...answer]);
    assertEquals(words, Array.from({ length: 4096 }, (_, i) => threefry(key, c0 + i, c1 + 3 * i)).flat());
  }
});

testWithGpu("a million Gaussians are within f32 rounding of the reference", async (device) => {
  const noise = (k: Kernels): Batch => filled(k, 1000, 1001, (out) => k.noise(out, [5, 6], 0));
  assertClose(await compute(webgpuBackend({ device }), noise), await compute(referenceBackend, noise), {
    absolute: 2e-6,
  });
});

testWithGpu("a grid that is folded past 65,535 workgroups reaches every value", async (device) => {
  // An odd count takes one value per invocation, and here leaves the last workgroup part empty.
  const [calls, rows, width] = [countCalls(device), 16_761, 1001];
  const [weights, line] = [numbers(rows, 1), numbers(width, 2)];
  const values = await compute(
    webgpuBackend({ device }),
    (k) => filled(k, rows, width, (out) => k.sum(out, [[weights, random(k, 1, width, 2)]])),
  );
  assert(calls.mostGroups > 65_535);
  assert(values.every((value, i) => Math.abs(value - weights[Math.floor(i / width)] * line[i % width]) < 1e-6));
});

testWithGpu("a batch past the device's limit is refused before it is allocated", async (device) => {
  const calls = countCalls(device);
  const tooLarge = (k: Kernels): Batch => k.allocate(k.batchValues.max + 1, 1);
  await assertRejects(() => compute(webgpuBackend({ device }), tooLarge), BackendError, "maxStorageBufferBindingSize");
  assert(calls.buffers > 0);
  assertEquals(calls.live, 0);
});

testWithGpu("a row too long for a software adapter's loops is refused, and a GPU gets it right", async (device) => {
  const ramp = Float32Array.from({ length: 600_001 }, (_, i) => i);
  const median = (): Promise<Values> =>
    compute(
      webgpuBackend({ device }),
      (k) => filled(k, 1, 1, (out) => k.quantile(out, filled(k, 1, ramp.length, (x) => k.write(x, ramp)), 0.5)),
    );
  if (device.adapterInfo.isFallbackAdapter) await assertRejects(median, BackendError, "software");
  else assertEquals((await median())[0], 300_000);
});
