// Sizes on both sides of each threshold at which a wasm kernel changes its route, against the reference back end.
import type { Batch, Kernels, Mixture, Term } from "../../core/backend.ts";
import { referenceBackend } from "../../cpu/reference.ts";
import { assertClose, assertEquals } from "../support/assert.ts";
import { BUILDS, computed, seeded, upload, withKernels } from "./support.ts";

/** Fills `out` with the rows from `first` on. */
type Fill = (k: Kernels, out: Batch, first: number) => void;

/** `fill` must match the reference, leave the next row alone, and give each row the same bits when it is alone. */
async function agrees(label: string, rows: number, width: number, tolerance: number, fill: Fill): Promise<void> {
  const guarded = (k: Kernels): ArrayLike<number> =>
    computed(k, rows + 1, width, (out) => {
      k.write(out, new Float32Array((rows + 1) * width).fill(9));
      fill(k, k.view(out, 0, rows), 0);
    });
  const expected = await withKernels(referenceBackend, guarded);
  for (const backend of BUILDS) {
    await withKernels(backend, (k) => {
      const where = `${label}, ${rows} by ${width}, ${backend.arithmetic}:`;
      const whole = guarded(k) as Float32Array;
      assertClose(whole, expected, { absolute: tolerance, relative: tolerance }, where);
      for (const r of [0, rows >> 1, rows - 1]) {
        assertClose(
          computed(k, 1, width, (out) => fill(k, out, r)),
          whole.subarray(r * width, (r + 1) * width),
          {},
          where,
        );
      }
    });
  }
}

function rowsOf(k: Kernels, values: Float32Array, width: number, first: number, out: Batch): Batch {
  return upload(k, values.subarray(first * width, (first + out.rows) * width), width);
}

Deno.test("noise and uniforms across chunks", async () => {
  for (const [rows, width] of [[1030, 1], [515, 2], [260, 3], [175, 5], [5, 511], [3, 513], [2, 1024], [3, 2051]]) {
    await agrees("noise", rows, width, 2e-6, (k, out, first) => k.noise(out, [3, 4], 10 + first));
  }
  const uniforms = (k: Kernels): Float64Array => {
    const out = new Float64Array(1027);
    k.uniform(out, [3, 4], 10);
    return out;
  };
  const expected = await withKernels(referenceBackend, uniforms);
  for (const backend of BUILDS) assertEquals(await withKernels(backend, uniforms), expected);
});

Deno.test("sums with per-row weights at every narrow width", async () => {
  for (let width = 1; width <= 34; width++) {
    const rows = 14 + width % 7;
    await agrees("sum", rows, width, 1e-6, (k, out, first) => {
      const terms = Array.from({ length: 1 + width % 9 }, (_, i): Term => [
        i === 1 ? 0.3 : Float64Array.from(seeded(i, rows), (w) => w / 3).slice(first, first + out.rows),
        rowsOf(k, seeded(10 + i, rows * width), width, first, out),
      ]);
      k.sum(out, terms);
    });
  }
});

Deno.test("products with whole and partial tiles and panels", async () => {
  for (
    const [rows, inputs, outputs] of [[5, 1, 8], [2, 7, 9], [3, 7, 16], [4, 5, 3], [11, 9, 31], [7, 20, 32], [
      13,
      3,
      129,
    ], [6, 10_000, 5]]
  ) {
    const [x, addend] = [seeded(1, rows * inputs), seeded(2, rows * outputs)];
    const matrix = { inputs, outputs, values: seeded(3, inputs * outputs, inputs ** -0.5) };
    await agrees("dense", rows, outputs, 5e-6, (k, out, first) => {
      k.dense(out, rowsOf(k, x, inputs, first, out), matrix, rowsOf(k, addend, outputs, first, out), "silu");
    });
  }
});

Deno.test("mixtures in every layout, across blocks of rows and slabs of means", async () => {
  const narrow = [1, 2, 3, 4, 5, 8].flatMap((width) => [31, 127, 128, 129].map((count) => [width, count]));
  for (const [width, count] of [...narrow, [9, 1], [16, 257], [32, 5], [49, 600], [131, 300], [1024, 70], [2051, 21]]) {
    for (const spread of [3 / Math.sqrt(width), 3]) {
      const rows = 19;
      const mixture: Mixture = {
        width,
        means: Float64Array.from(seeded(1, width * count, spread)),
        stds: Float64Array.from(seeded(2, count), (u) => spread === 3 ? 0.5 : 0.7 + u / (2 + width)),
        logWeights: Float64Array.from(seeded(3, count), (u) => u - 1000),
      };
      const [x, levels] = [seeded(4, rows * width, 1.5), Float64Array.from(seeded(5, rows, 2), Math.exp)];
      const quantity = count % 2 ? "score" : "denoised";
      await agrees(`${count} components`, rows, width, 2e-5 * Math.sqrt(width), (k, out, first) => {
        const level = out.rows === 1 ? levels[first] : levels;
        k.mixture(out, rowsOf(k, x, width, first, out), level, mixture, quantity);
      });
    }
  }
});

Deno.test("cutting distance sums short changes no bit, whichever mean the last call found nearest", async () => {
  const [width, count, rows] = [150, 90, 11];
  // Means come in close pairs that lie in different records, and weights differ by more than a share's cut-off.
  const [centres, gaps] = [seeded(1, width * count / 2, 2), seeded(2, width * count, 0.03)];
  const mixture: Mixture = {
    width,
    means: Float64Array.from(gaps, (gap, i) => gap + centres[i % centres.length]),
    stds: new Float64Array(count).fill(0.2),
    logWeights: Float64Array.from({ length: count }, (_, k) => k % 9 === 0 ? 0 : -50),
  };
  for (const level of [0.01, 0.3, 0.8, 1.2, 2]) {
    const near = (first: number): Float32Array =>
      seeded(3, rows * width, level).map((z, i) => (z + centres[first * width + i]) / Math.hypot(1, level));
    const [x, elsewhere] = [near(0), near(30)];
    const after = (earlier: Float32Array): Fill => (k, out, first) => {
      for (const points of [earlier, x]) {
        k.mixture(out, rowsOf(k, points, width, first, out), level, mixture, "denoised");
      }
    };
    await agrees(`level ${level}`, rows, width, 1e-4, after(x));
    for (const backend of BUILDS) {
      const [warm, stale] = await withKernels(
        backend,
        (k) => [x, elsewhere].map((earlier) => computed(k, rows, width, (out) => after(earlier)(k, out, 0))),
      );
      assertEquals(warm, stale);
    }
  }
});

// One running f32 sum over the row is wrong by 0.1 here.
Deno.test("points the size of a 256 by 256 colour image keep their shares", async () => {
  const [width, count] = [196_608, 8];
  const means = Float64Array.from(seeded(1, width * count));
  const mixture = { width, means, stds: new Float64Array(count), logWeights: new Float64Array(count) };
  const x = seeded(2, 2 * width, 1.7);
  await agrees("image-sized points", 2, width, 1e-3, (k, out, first) => {
    k.mixture(out, rowsOf(k, x, width, first, out), Math.sqrt(width), mixture, "denoised");
  });
});
