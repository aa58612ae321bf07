// Times each wasm kernel beside a peer on one thread, after checking that the two agree.
//
//   deno run -A bench/kernels.ts [noise|sum|product|mlp|logistic|mixture ...] [--strict]
//
// The two sides take turns, and each figure is the fastest turn, which is the one least disturbed by other work.
import * as Effect from "effect/Effect";
import * as Scope from "effect/Scope";
import type { Batch, Kernels, Matrix, PerRow, Term } from "../core/backend/contract.ts";
import { wasmBackend } from "../core/backend/wasm/backend.ts";
import { threefry, toGaussians } from "../core/noise.ts";
import { assertClose } from "../tests/support/assert.ts";
import { boxMuller, jaxProduct, onnxMlp, type Peer, plainMixture } from "./kernels_peers.ts";

const TURNS = 25;
const TURN_MS = 1;

interface Case {
  readonly name: string;
  readonly ours: () => void;
  readonly peer: Peer;
  /** Where `ours` leaves what must match the peer's output. */
  readonly out?: Batch;
  readonly flops?: number;
}

let draws = 0;

function gaussians(count: number, scale = 1): Float32Array {
  return Float32Array.from({ length: count }, () => scale * toGaussians(threefry([1, 2], draws++, 0))[0]);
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
  for (const width of [1, 2, 3, 7, 64, 785]) {
    const out = k.allocate(rowsFor(k, width), width);
    yield { name: `${out.rows} x ${width}`, ours: () => k.noise(out, [1, 2], 0), peer: boxMuller(out.rows * width) };
  }
}

function* sum(k: Kernels): Generator<Case> {
  const shapes = [[1, 2], ...[2, 3, 64].map((width) => [rowsFor(k, width), width]), [2 ** 14, 64]];
  for (const [rows, width] of shapes) {
    for (const [count, perRow] of [[2, false], [3, false], [2, true]] as const) {
      const [source, copy] = [gaussians(rows * width), new Float32Array(rows * width)];
      const weight = (): PerRow => perRow ? Float64Array.from(gaussians(rows)) : 0.5;
      const terms = Array.from({ length: count }, (): Term => [weight(), upload(k, source, width)]);
      const out = k.allocate(rows, width);
      const name = `${rows} x ${width}, ${count} terms, ${perRow ? "per-row" : "scalar"} weights`;
      yield { name, ours: () => k.sum(out, terms), peer: () => (copy.set(source), copy) };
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
      yield { name, ours, peer: await onnxMlp(values, layers), out: batches.at(-1), flops };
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

const GROUPS: Record<string, [peer: string, cases: (k: Kernels) => Iterable<Case> | AsyncIterable<Case>]> = {
  noise: ["Box-Muller on Math.random", noise],
  sum: ["a plain copy of one term", sum],
  product: ["jax-js", product],
  mlp: ["ONNX Runtime Web", (k) => networks(k, MLPS, [1, 8, 128])],
  logistic: ["ONNX Runtime Web", (k) => networks(k, REGRESSIONS, [1, 128])],
  mixture: ["plain loops", mixture],
};

/** Milliseconds per call over one turn. */
async function turn(act: () => unknown, calls: number): Promise<number> {
  const start = performance.now();
  for (let i = 0; i < calls; i++) {
    const result = act();
    if (result instanceof Promise) await result;
  }
  return (performance.now() - start) / calls;
}

async function race(sides: (() => unknown)[]): Promise<number[]> {
  const best = sides.map(() => Infinity);
  for (let round = 0; round < TURNS; round++) {
    for (const [i, act] of sides.entries()) {
      best[i] = Math.min(best[i], await turn(act, Math.max(1, Math.ceil(TURN_MS / Math.max(best[i], 1e-5)))));
    }
  }
  return best;
}

const backend = wasmBackend(Deno.args.includes("--strict") ? { relaxed: false } : {});
const chosen = Deno.args.filter((word) => word !== "--strict");
const unknown = chosen.find((word) => !Object.hasOwn(GROUPS, word));
if (unknown) {
  console.error(`There is no group "${unknown}". Choose from ${Object.keys(GROUPS).join(", ")}.`);
  Deno.exit(2);
}
const kernels = await Effect.runPromise(Scope.provide(backend.open, Scope.makeUnsafe()));
for (const group of chosen.length > 0 ? chosen : Object.keys(GROUPS)) {
  const [peerName, cases] = GROUPS[group];
  console.log(`\n${group}: ${backend.arithmetic} against ${peerName} (microseconds per call, and the speed-up)`);
  for await (const { name, ours, peer, out, flops } of cases(kernels)) {
    ours();
    if (out) assertClose(Effect.runSync(kernels.read(out)), await peer(), { absolute: 1e-3 }, name);
    const [mine, theirs] = await race([ours, peer]);
    const times = [mine, theirs].map((ms) => (1000 * ms).toFixed(3).padStart(12)).join("");
    const rate = flops ? `${(flops / mine / 1e6).toFixed(1).padStart(7)} GFLOP/s` : "";
    console.log(`  ${name.padEnd(56)}${times}${(theirs / mine).toFixed(2).padStart(8)}x${rate}`);
  }
}
// jax-js leaves workers running.
Deno.exit();
