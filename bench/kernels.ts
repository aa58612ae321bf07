// Each wasm kernel beside a peer on one thread, after checking that the two agree.
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import { atRow, type Batch, type Kernels, type Matrix, type PerRow, type Term } from "../core/backend.ts";
import { wasmBackend } from "../cpu/wasm/backend.ts";
import { noiseKey } from "../core/noise.ts";
import { assertClose } from "../tests/support/assert.ts";
import { jaxProduct, onnxMlp, type Peer, plainMixture } from "./kernels_peers.ts";
import { boxMuller, fixedGaussians, SAME, SEED } from "./speed/draws.ts";
import { duration, figure, type Outcome, type Pace, race, ratioOf, spreadOf } from "./speed/race.ts";

const PACE: Pace = { warmUp: 40, turn: 2, rounds: 21 };

interface Case {
  readonly name: string;
  readonly ours: () => void;
  readonly peer: Peer;
  /** Where `ours` leaves what must match the peer's output. */
  readonly out: Batch;
  /** What it must match instead, where the peer computes something else. */
  readonly expected?: ArrayLike<number>;
  readonly flops?: number;
}

let draws = 0;

function gaussians(count: number, scale = 1): Float32Array {
  return fixedGaussians(count, draws++, scale);
}

function matrixOf(inputs: number, outputs: number): Matrix {
  return { inputs, outputs, values: gaussians(inputs * outputs, inputs ** -0.5) };
}

function upload(k: Kernels, values: Float32Array, width: number): Batch {
  const batch = k.allocate(values.length / width, width);
  k.write(batch, values);
  return batch;
}

function rowsFor(k: Kernels, width: number): number {
  return Math.ceil(k.batchValues.preferred / width);
}

function* noise(k: Kernels): Generator<Case> {
  const key = noiseKey(SEED, "start", 0, 0);
  for (const width of [1, 2, 3, 7, 64, 785]) {
    const out = k.allocate(rowsFor(k, width), width);
    const theirs = new Float32Array(out.rows * width);
    const expected = SAME.gaussians(theirs.slice(), width, "start", 0, 0);
    yield {
      name: `${out.rows} x ${width}`,
      ours: () => k.noise(out, key, 0),
      peer: () => boxMuller(theirs),
      out,
      expected,
    };
  }
}

function* sum(k: Kernels): Generator<Case> {
  for (const [rows, width] of [...[2, 3, 64].map((width) => [rowsFor(k, width), width]), [2 ** 14, 64]]) {
    for (const perRow of [false, true]) {
      const [x, y, copy] = [gaussians(rows * width), gaussians(rows * width), new Float32Array(rows * width)];
      const [a, b] = [0, 1].map((): PerRow => perRow ? Float64Array.from(gaussians(rows)) : 0.5);
      const terms: Term[] = [[a, upload(k, x, width)], [b, upload(k, y, width)]];
      const out = k.allocate(rows, width);
      const expected = x.map((_, i) => atRow(a, Math.floor(i / width)) * x[i] + atRow(b, Math.floor(i / width)) * y[i]);
      const name = `a x + b y, ${rows} x ${width}, ${perRow ? "per-row" : "scalar"} weights`;
      yield { name, ours: () => k.sum(out, terms), peer: () => (copy.set(x), copy), out, expected };
    }
  }
}

async function* product(k: Kernels): AsyncGenerator<Case> {
  for (const [rows, inputs, outputs] of [[512, 512, 512], [128, 256, 256], [101, 203, 307], [1, 256, 256]]) {
    const [values, matrix, out] = [gaussians(rows * inputs), matrixOf(inputs, outputs), k.allocate(rows, outputs)];
    const x = upload(k, values, inputs);
    const ours = (): void => k.dense(out, x, matrix, undefined, "identity");
    const flops = 2 * rows * inputs * outputs;
    yield { name: `${rows} x ${inputs} x ${outputs}`, ours, peer: await jaxProduct(values, matrix), out, flops };
  }
}

async function* networks(k: Kernels, shapes: number[][], rowCounts: number[]): AsyncGenerator<Case> {
  for (const widths of shapes) {
    const layers = widths.slice(1).map((width, i) => ({ matrix: matrixOf(widths[i], width), bias: gaussians(width) }));
    const biases = layers.map(({ bias }) => upload(k, bias, bias.length));
    for (const rows of rowCounts) {
      const values = gaussians(rows * widths[0]);
      const batches = widths.map((width, i) => i === 0 ? upload(k, values, width) : k.allocate(rows, width));
      const ours = (): void =>
        layers.forEach(({ matrix }, i) => {
          k.dense(batches[i + 1], batches[i], matrix, biases[i], i + 1 < layers.length ? "silu" : "identity");
        });
      const flops = 2 * rows * layers.reduce((total, { matrix }) => total + matrix.values.length, 0);
      const name = `${rows} rows, ${widths.join("-")}`;
      yield { name, ours, peer: await onnxMlp(values, layers), out: batches[layers.length], flops };
    }
  }
}

function* mixture(k: Kernels): Generator<Case> {
  for (const width of [2, 3, 7, 16, 128, 1024]) {
    for (const count of [4, 32, 100, 1000]) {
      // Means this close keep every component in play, which is the most work. Far ones let both sides skip.
      for (const variant of ["one level", "per-row levels, uneven stds", "far means", "one row"]) {
        if (variant === "far means" && width < 128) continue;
        const rows = variant === "one row" ? 1 : Math.min(rowsFor(k, width), Math.ceil(2 ** 16 / count));
        const uneven = variant.includes("uneven");
        const model = {
          width,
          means: Float64Array.from(gaussians(count * width, variant === "far means" ? 2 : 2 / Math.sqrt(width))),
          stds: Float64Array.from({ length: count }, (_, c) => 0.5 + (uneven ? c % 3 / width : 0)),
          logWeights: new Float64Array(count),
        };
        const levels = uneven ? Float64Array.from(gaussians(rows, 0.1), Math.exp) : 1;
        const values = gaussians(rows * width);
        const [x, out] = [upload(k, values, width), k.allocate(rows, width)];
        const ours = (): void => k.mixture(out, x, levels, model, "denoised");
        yield {
          name: `d ${width}, ${count} components, ${variant}`,
          ours,
          peer: plainMixture(model, values, levels),
          out,
        };
      }
    }
  }
}

const MLPS = [[64, 256, 256, 256, 64], [64, 896, 896, 896, 64], [61, 203, 203, 61]];

/** The two products of a regression's gradient have the shapes of a network with one very wide layer. */
const REGRESSIONS = [[5, 10_000, 5], [11, 10_000, 11], [20, 10_000, 20]];

const GROUPS = {
  noise: ["Box-Muller", noise],
  sum: ["time over a copy's", sum],
  product: ["jax-js", product],
  networks: ["ONNX Runtime Web", (k: Kernels) => networks(k, [...MLPS, ...REGRESSIONS], [1, 8, 128])],
  mixture: ["plain loops", mixture],
} as const;

/** Measures a group of kernels. The ratio is the peer's time over the kernel's, and the reverse for `sum`. */
export async function* kernels(group: keyof typeof GROUPS): AsyncGenerator<Outcome> {
  const scope = Scope.makeUnsafe();
  const k = await Effect.runPromise(Scope.provide(wasmBackend().open, scope));
  const [title, cases] = GROUPS[group];
  for await (const { name, ours, peer, out, expected, flops } of cases(k)) {
    ours();
    assertClose(Effect.runSync(k.read(out)), expected ?? await peer(), { absolute: 1e-3 }, name);
    const [mine, theirs] = await race([ours, peer], PACE);
    yield {
      name,
      ours: flops ? `${figure(flops / spreadOf(mine).median / 1e6)} GFLOP/s` : duration(mine),
      ratios: { [title]: group === "sum" ? ratioOf(mine, theirs) : ratioOf(theirs, mine) },
    };
  }
  await Effect.runPromise(Scope.close(scope, Exit.void));
}
