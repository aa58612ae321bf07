// The suite that every back end must pass. Expected values come from plain formulas here, not from another back end.
import * as Effect from "effect/Effect";
import type { Backend, Batch, Binary, Kernels, Mixture, PerRow, Term, Unary } from "../../core/backend.ts";
import { type Key, threefry } from "../../core/noise.ts";
import { assert, assertClose, assertEquals } from "./assert.ts";

/** Values with a shape, all exact in f32 so that every back end starts from the same numbers. */
interface Table {
  readonly rows: number;
  readonly width: number;
  readonly values: number[];
}

const KEY: Key = [0x9e3779b9, 0xdeadbeef];
const GUARD = -7777;
const SHAPES = [[1, 1], [7, 1], [9, 2], [6, 3], [5, 4], [11, 5], [3, 18], [2, 67], [37, 7]];

const range = (length: number): number[] => Array.from({ length }, (_, i) => i);
const total = (values: number[]): number => values.reduce((a, b) => a + b, 0);
const at = (weights: PerRow, r: number): number => typeof weights === "number" ? weights : weights[r];
const cell = (table: Table, r: number, j: number): number => table.values[(r % table.rows) * table.width + j];
const rowOf = (table: Table, r: number): number[] => range(table.width).map((j) => cell(table, r, j));

function tabulate(rows: number, width: number, value: (r: number, j: number) => number): Table {
  return { rows, width, values: range(rows * width).map((i) => value(Math.floor(i / width), i % width)) };
}

/**
 * Queues kernel calls whose outputs are views into one guarded batch per width, and reads each such batch once:
 * a read is slow on a device. Inputs are views too, between rows of NaN.
 */
class Probe {
  readonly #sheets = new Map<number, { batch: Batch; used: number; written: boolean[] }>();
  readonly #places = new Map<Batch, number>();
  readonly #results = new Map<number, number[]>();
  readonly #checks: (() => void)[] = [];
  #draws = 0;

  constructor(readonly kernels: Kernels) {}

  /** A seeded number in [-1, 1). */
  random(): number {
    return threefry([1, 2], this.#draws++, 0)[0] / 2 ** 31 - 1;
  }

  table(rows: number, width: number, scale = 2): Table {
    return tabulate(rows, width, () => Math.fround(scale * this.random()));
  }

  weights(rows: number): Float64Array {
    return Float64Array.from(range(rows), () => this.random());
  }

  input({ rows, width, values }: Table): Batch {
    const batch = this.kernels.allocate(rows + 2, width);
    const border = new Array(width).fill(NaN);
    this.kernels.write(batch, [...border, ...values, ...border]);
    return this.kernels.view(batch, 1, rows);
  }

  output(rows: number, width: number, fill: (out: Batch) => void): Batch {
    if (!this.#sheets.has(width)) {
      const batch = this.kernels.allocate(width === 1 ? 4096 : 1024, width);
      this.kernels.write(batch, new Float32Array(batch.rows * width).fill(GUARD));
      this.#sheets.set(width, { batch, used: 1, written: [] });
    }
    const sheet = this.#sheets.get(width)!;
    assert(sheet.used + rows < sheet.batch.rows, `The sheet of width ${width} is full`);
    const out = this.kernels.view(sheet.batch, sheet.used, rows);
    this.#places.set(out, sheet.used);
    for (let r = 0; r < rows; r++) sheet.written[sheet.used + r] = true;
    sheet.used += rows + 1;
    fill(out);
    return out;
  }

  /** `slack` widens the tolerance of f32 back ends, for cases that magnify rounding. */
  close(label: string, expected: Table, fill: (out: Batch) => void, slack = 1): Batch {
    const out = this.output(expected.rows, expected.width, fill);
    const tolerance = slack * (this.kernels.precision === "f32" ? 1e-5 : 1e-11);
    const bounds = { absolute: tolerance, relative: tolerance };
    const where = `${label}, ${out.rows} by ${out.width}:`;
    this.#checks.push(() => assertClose(this.#valuesOf(out), expected.values, bounds, where));
    return out;
  }

  /** `fill`, given `rows` rows, must reproduce those of `whole` from `first` on, bit for bit. */
  same(label: string, whole: Batch, first: number, rows: number, fill: (out: Batch) => void): void {
    const part = this.output(rows, whole.width, fill);
    this.#checks.push(() => {
      const expected = this.#valuesOf(whole).slice(first * whole.width, (first + rows) * whole.width);
      assertClose(this.#valuesOf(part), expected, {}, `${label}, width ${whole.width}, ${rows} rows from ${first}:`);
    });
  }

  /** Runs `fill` on several ranges of rows, each of which must reproduce its part of `whole`. */
  parts(label: string, whole: Batch, fill: (out: Batch, first: number) => void): void {
    for (const [first, rows] of [[0, 1], [whole.rows - 1, 1], [1, 2], [2, 3], [1, whole.rows - 1]]) {
      if (rows > 0 && first + rows <= whole.rows) this.same(label, whole, first, rows, (out) => fill(out, first));
    }
  }

  /** The rows of `batch` that match `out`. */
  cut(batch: Batch, first: number, out: Batch): Batch {
    return this.kernels.view(batch, first, out.rows);
  }

  *verify(): Effect.gen.Return<void, unknown> {
    for (const [width, { batch, written }] of this.#sheets) {
      const values = Array.from(yield* this.kernels.read(batch));
      this.#results.set(width, values);
      const stray = values.findIndex((value, i) => !written[Math.floor(i / width)] && value !== GUARD);
      assertEquals(stray, -1, `Entry ${stray}, outside every output of width ${width}, was overwritten`);
    }
    for (const check of this.#checks) check();
  }

  #valuesOf(out: Batch): number[] {
    const start = this.#places.get(out)! * out.width;
    return this.#results.get(out.width)!.slice(start, start + out.rows * out.width);
  }
}

/** A per-row value's part: a plain number when one row is left, since both forms must give the same bits. */
function cutWeights(weights: PerRow, first: number, rows: number): PerRow {
  return typeof weights === "number" || rows === 1 ? at(weights, first) : weights.slice(first, first + rows);
}

function storage(p: Probe): void {
  const k = p.kernels;
  assert(k.batchValues.preferred >= 1 && k.batchValues.preferred <= k.batchValues.max);
  for (const [rows, width] of SHAPES.slice(0, 4)) {
    const table = p.table(rows + 3, width);
    for (const values of [table.values, Float32Array.from(table.values), Float64Array.from(table.values)]) {
      const copy = values.slice();
      p.close("write", table, (out) => k.write(out, copy), 0);
      copy.fill(0);
    }
    const inner = k.view(k.view(p.input(table), 1, rows + 2), 1, rows);
    const expected = tabulate(rows, width, (r, j) => cell(table, r + 2, j));
    p.close("view of a view", expected, (out) => k.map(out, "identity", inner), 0);
    for (let round = 0; round < 3; round++) {
      const [a, b] = [p.table(rows, width), p.table(rows, width)];
      const batches = [k.allocate(rows, width), k.allocate(rows, width)];
      [a, b].forEach((source, i) => k.write(batches[i], source.values));
      [a, b].forEach((source, i) => p.close("recycled", source, (out) => k.sum(out, [[1, batches[i]]]), 0));
      batches.forEach((batch) => k.release(batch));
    }
  }
}

function sums(p: Probe): void {
  const k = p.kernels;
  for (const [rows, width] of SHAPES) {
    for (const count of [1, 2, 3, 4, 5, 11]) {
      const tables = range(count).map(() => p.table(rows, width));
      const weights = range(count).map((i): PerRow => (i + count) % 3 ? p.random() : p.weights(rows));
      const batches = tables.map((table) => p.input(table));
      const expected = tabulate(rows, width, (r, j) => total(tables.map((x, i) => at(weights[i], r) * cell(x, r, j))));
      const whole = p.close(`sum of ${count}`, expected, (out) => k.sum(out, batches.map((x, i) => [weights[i], x])));
      p.parts(`sum of ${count}`, whole, (out, first) => {
        k.sum(out, batches.map((x, i): Term => [cutWeights(weights[i], first, out.rows), p.cut(x, first, out)]));
      });
    }
    const [full, block, single] = [p.table(3 * rows, width), p.table(rows, width), p.table(1, width)];
    for (const weight of [0.7, p.weights(3 * rows)]) {
      const value = (r: number, j: number): number =>
        at(weight, r) * cell(block, r, j) - 0.3 * cell(full, r, j) + 2 * cell(single, r, j);
      p.close("tiled sum", tabulate(3 * rows, width, value), (out) => {
        const spent = typeof weight === "number" ? weight : weight.slice();
        k.sum(out, [[spent, p.input(block)], [-0.3, p.input(full)], [2, p.input(single)]]);
        if (typeof spent !== "number") spent.fill(NaN);
      });
    }
  }
}

function noise(p: Probe): void {
  const k = p.kernels;
  for (const [rows, width] of SHAPES) {
    for (const first of [0, 2 ** 31 - 2, 2 ** 32 - rows]) {
      const expected = tabulate(rows, width, (r, j) => {
        const [a, b] = threefry(KEY, first + r, j >> 1);
        const radius = Math.sqrt(-2 * Math.log(Math.fround(Math.fround(a >>> 1) + 0.5) / 2 ** 31));
        return radius * (j % 2 ? Math.sin : Math.cos)(2 * Math.PI * (b >>> 8) / 2 ** 24);
      });
      const whole = p.close("noise", expected, (out) => k.noise(out, KEY, first), 5);
      p.parts("noise", whole, (out, skipped) => k.noise(out, KEY, first + skipped));
      const uniforms = new Float64Array(rows + 2).fill(GUARD);
      k.uniform(uniforms.subarray(1, rows + 1), KEY, first);
      const words = range(rows).map((r) => threefry(KEY, first + r, 0)[0]);
      assertClose(uniforms, [GUARD, ...words.map((word) => (word + 0.5) / 2 ** 32), GUARD], {}, "uniform");
    }
  }
}

function scansAndGathers(p: Probe): void {
  const k = p.kernels;
  for (const [rows, width] of SHAPES) {
    const [start, input] = [p.table(rows, width), p.table(3 * rows, width)];
    for (const decay of [0.9, p.weights(3 * rows)]) {
      const state = (r: number, j: number): number =>
        at(decay, r) * (r < rows ? cell(start, r, j) : state(r - rows, j)) + cell(input, r, j);
      const [initial, added] = [p.input(start), p.input(input)];
      const whole = p.close("scan", tabulate(3 * rows, width, state), (out) => k.scan(out, initial, decay, added));
      p.same("scan", whole, rows - 1, 1, (out) => {
        k.scan(out, p.cut(initial, rows - 1, out), at(decay, rows - 1), p.cut(added, rows - 1, out));
      });
    }
    const picks = Int32Array.from(range(rows + 2), (r) => (5 * r * r + 2) % (3 * rows));
    const picked = tabulate(picks.length, width, (r, j) => cell(input, picks[r], j));
    p.close("gather", picked, (out) => k.gather(out, p.input(input), picks), 0);
  }
}

/** The normal distribution function, by Simpson's rule. */
function normalCdf(x: number): number {
  if (Math.abs(x) > 9) return x > 0 ? 1 : 0;
  let area = 0;
  for (let i = 0; i <= 2000; i++) area += (i % 2000 ? 2 + 2 * (i % 2) : 1) * Math.exp(-((i * x / 2000) ** 2) / 2);
  return 0.5 + area * x / 6000 / Math.sqrt(2 * Math.PI);
}

const UNARIES: Record<Unary, (x: number) => number> = {
  identity: (x) => x,
  relu: (x) => x > 0 ? x : 0,
  silu: (x) => x * (1 + Math.tanh(x / 2)) / 2,
  gelu: (x) => x * normalCdf(x),
  tanh: (x) => 1 - 2 / (1 + Math.exp(2 * x)),
  sigmoid: (x) => (1 + Math.tanh(x / 2)) / 2,
  sin: Math.sin,
  sqrt: (x) => x ** 0.5,
  exp: (x) => Math.E ** x,
  log: (x) => Math.log2(x) * Math.LN2,
};

/** What moves a value to where a function is finite. */
const DOMAINS: Partial<Record<Unary, (x: number) => number>> = {
  sqrt: Math.abs,
  exp: (x) => Math.min(x, 9),
  log: (x) => Math.abs(x) || 2 ** -100,
};

const BINARIES: Record<Binary, (a: number, b: number) => number> = {
  add: (a, b) => a + b,
  multiply: (a, b) => a * b,
  divide: (a, b) => a / b,
  min: (a, b) => a < b ? a : b,
  max: (a, b) => a > b ? a : b,
  less: (a, b) => Number(a < b),
  greater: (a, b) => Number(a > b),
  equal: (a, b) => Number(a === b),
};

function elementwise(p: Probe): void {
  const k = p.kernels;
  const extremes = { rows: 6, width: 3, values: [0, 2 ** -20, 1, 4, 9, 20, 90, 200, 3000].flatMap((x) => [x, -x]) };
  for (const table of [extremes, p.table(1, 1), p.table(7, 3, 6), p.table(3, 18, 6)]) {
    for (const unary of Object.keys(UNARIES) as Unary[]) {
      const x = { ...table, values: table.values.map(DOMAINS[unary] ?? ((value) => value)) };
      const batch = p.input(x);
      const expected = { ...x, values: x.values.map(UNARIES[unary]) };
      const whole = p.close(unary, expected, (out) => k.map(out, unary, batch), unary === "sin" ? 10 : 1);
      p.parts(unary, whole, (out, first) => k.map(out, unary, p.cut(batch, first, out)));
    }
  }
  for (const [rows, width] of [[1, 1], [3, 1], [3, 3], [5, 18]]) {
    const a = p.table(2 * rows, width);
    const others = [2 * rows, rows, 1].flatMap((count) => [p.table(count, width), p.table(count, 1)]);
    for (const binary of Object.keys(BINARIES) as Binary[]) {
      for (const b of [0.375, ...others]) {
        const other = (r: number, j: number): number => typeof b === "number" ? b : cell(b, r, j % b.width);
        const expected = tabulate(a.rows, width, (r, j) => BINARIES[binary](cell(a, r, j), other(r, j)));
        p.close(binary, expected, (out) => k.zip(out, binary, p.input(a), typeof b === "number" ? b : p.input(b)));
      }
    }
  }
}

function reductions(p: Probe): void {
  const k = p.kernels;
  for (const [rows, width] of [...SHAPES, [2, 1030]]) {
    const a = p.table(2 * rows, width);
    const batch = p.input(a);
    for (const b of [a, p.table(rows, width), p.table(1, width)]) {
      const expected = tabulate(a.rows, 1, (r) => total(rowOf(a, r).map((value, j) => value * cell(b, r, j))));
      const whole = p.close(`dot of width ${width}`, expected, (out) => k.dot(out, batch, p.input(b)), 10);
      if (b !== a) continue;
      p.parts("dot", whole, (out, first) => k.dot(out, p.cut(batch, first, out), p.cut(batch, first, out)));
    }
    const tied = { ...a, values: a.values.map(Math.round) };
    for (const [x, q] of [[a, 0], [a, 0.3], [a, 0.995], [a, 1], [tied, 0.5], [tied, 0.77]] as const) {
      const expected = tabulate(x.rows, 1, (r) => {
        const sorted = rowOf(x, r).map(Math.abs).sort((u, v) => u - v);
        return total(sorted.map((value, i) => value * Math.max(0, 1 - Math.abs(i - q * (width - 1)))));
      });
      p.close(`quantile ${q} of width ${width}`, expected, (out) => k.quantile(out, p.input(x), q), 10);
    }
  }
}

function denseLayers(p: Probe): void {
  const k = p.kernels;
  const unaries: Unary[] = ["silu", "identity", "relu", "gelu", "tanh", "sigmoid", "sin"];
  const sizes = [[1, 1, 1], [6, 3, 2], [9, 5, 67], [10, 67, 5], [4, 16, 16], [15, 33, 35], [6, 1100, 3], [6, 7, 13]];
  sizes.forEach(([rows, inputs, outputs], index) => {
    const [x, weights] = [p.table(rows, inputs), p.table(outputs, inputs, inputs ** -0.5)];
    const matrix = { inputs, outputs, values: (index % 2 ? Float32Array : Float64Array).from(weights.values) };
    const batch = p.input(x);
    [0, 1, rows, rows % 3 ? 1 : rows / 3].forEach((addendRows, variant) => {
      const unary = unaries[(index + 2 * variant) % unaries.length];
      const addend = addendRows ? p.table(addendRows, outputs) : undefined;
      const added = addend && p.input(addend);
      const expected = tabulate(rows, outputs, (r, j) => {
        const product = total(rowOf(x, r).map((value, i) => value * cell(weights, j, i)));
        return UNARIES[unary](product + (addend ? cell(addend, r, j) : 0));
      });
      const label = `dense with ${inputs} inputs, ${unary} and ${addendRows} addend rows`;
      const whole = p.close(label, expected, (out) => k.dense(out, batch, matrix, added, unary), 3);
      if (variant === 3) return;
      p.parts(label, whole, (out, first) => {
        k.dense(out, p.cut(batch, first, out), matrix, addendRows > 1 ? p.cut(added!, first, out) : added, unary);
      });
    });
  });
}

function scales(level: number): [alpha: number, sigma: number] {
  return [1 / Math.hypot(1, level), 1 / Math.hypot(1, 1 / level)];
}

/** Bayes' rule, with each component's own estimate in the form that textbooks give. */
function posterior({ width, means, stds, logWeights }: Mixture, x: number[], level: number, score: boolean): number[] {
  const [alpha, sigma] = scales(level);
  const parts = range(stds.length).map((c) => {
    const variance = (alpha * stds[c]) ** 2 + sigma ** 2;
    const gaps = x.map((value, j) => value - alpha * means[c * width + j]);
    const logDensity = total(gaps.map((gap) => -gap * gap / (2 * variance) - Math.log(variance) / 2));
    const gain = alpha * stds[c] ** 2 / variance;
    const estimate = gaps.map((gap, j) => score ? -gap / variance : means[c * width + j] + gain * gap);
    return { logit: logWeights[c] + logDensity, estimate };
  });
  const top = Math.max(...parts.map((part) => part.logit));
  const shares = parts.map((part) => Math.exp(part.logit - top));
  return range(width).map((j) => total(parts.map((part, c) => shares[c] * part.estimate[j])) / total(shares));
}

interface MixtureCase {
  readonly label: string;
  readonly std: (component: number) => number;
  readonly levels: number[];
  /** Where a component's cluster lies, in every coordinate. */
  readonly offset?: (component: number) => number;
  readonly slack: { readonly denoised: number; readonly score?: number };
}

const LEVELS = [0.3, 1, Infinity, 2.5, 0.05, 80, 1e25];
const FAR = { std: (): number => 0.5, levels: [0.3, 1, 0.05, 2.5, 30] };
const MIXTURE_CASES: MixtureCase[] = [
  { label: "equal stds", std: () => 0.5, levels: [...LEVELS, 0, 1e-9], slack: { denoised: 10, score: 20 } },
  { label: "uneven stds", std: (c) => 0.3 + c % 3 / 4, levels: [...LEVELS, 0], slack: { denoised: 10, score: 20 } },
  { label: "some stds 0", std: (c) => c % 2 / 2, levels: LEVELS, slack: { denoised: 10, score: 50 } },
  { label: "points", std: () => 0, levels: LEVELS, slack: { denoised: 10, score: 50 } },
  // The score of a point at a tiny level is rounding error over sigma^2 in f32, so only the estimate is held.
  { label: "points at tiny levels", std: () => 0, levels: [1e-3, 1e-5, 1e-8, 1e-12], slack: { denoised: 1 } },
  // In f32 a value near 1000 is known to 6e-5. Expanding the squared distance would be wrong by about 0.1 d.
  { label: "far from the origin", ...FAR, offset: () => 1000, slack: { denoised: 1, score: 500 } },
  { label: "two far clusters", ...FAR, offset: (c) => c % 2 ? 1000 : -1000, slack: { denoised: 1, score: 500 } },
];

function mixtures(p: Probe, { label, std, levels, offset, slack }: MixtureCase): void {
  const k = p.kernels;
  const rows = 9;
  for (const [width, count] of [[1, 1], [1, 3], [2, 4], [2, 70], [3, 5], [7, 2], [18, 7], [67, 3], [67, 37]]) {
    // Means closer together in more dimensions keep several components in play.
    const spread = p.table(count, width, 2 / Math.sqrt(width));
    const mixture: Mixture = {
      width,
      means: Float64Array.from(spread.values, (value, i) => value + (offset?.(Math.floor(i / width)) ?? 0)),
      stds: Float64Array.from(range(count), std),
      logWeights: p.weights(count),
    };
    for (const level of [Float64Array.from(range(rows), (r) => levels[r % levels.length]), levels[1]]) {
      const x = tabulate(rows, width, (r, j) => {
        const [[alpha, sigma], c] = [scales(at(level, r)), (3 * r) % count];
        return Math.fround(alpha * mixture.means[c * width + j] + Math.hypot(alpha * std(c), sigma) * 1.7 * p.random());
      });
      const batch = p.input(x);
      for (const quantity of slack.score ? ["denoised", "score"] as const : ["denoised"] as const) {
        const values = range(rows).flatMap((r) => posterior(mixture, rowOf(x, r), at(level, r), quantity === "score"));
        const name = `${quantity} of ${count} components, ${label}`;
        const fill = (out: Batch, first = 0): void =>
          k.mixture(out, p.cut(batch, first, out), cutWeights(level, first, out.rows), mixture, quantity);
        p.parts(name, p.close(name, { rows, width, values }, fill, slack[quantity]), fill);
      }
    }
  }
}

function* faults(p: Probe): Effect.gen.Return<void, unknown> {
  const k = p.kernels;
  const clean = p.input(tabulate(7, 3, (r) => r % 2 ? 5 : -5));
  const spoiled = (value: number, index = 20): Batch =>
    p.input(tabulate(7, 3, (r, j) => 3 * r + j - index ? 1 : value));
  const through = (width: number, fill: (out: Batch) => void): Batch => {
    const out = k.allocate(7, width);
    fill(out);
    return out;
  };
  const matrix = { inputs: 3, outputs: 2, values: Float32Array.of(1, 2, 3, 4, 5, 6) };
  const [stds, logWeights] = [Float64Array.of(1, 1), new Float64Array(2)];
  const mixture = { width: 3, means: Float64Array.from(matrix.values), stds, logWeights };
  const bad: Record<string, Batch> = {
    "a value past the limit": spoiled(-5001),
    "infinity": spoiled(Infinity, 0),
    "NaN": spoiled(NaN, 9),
    "NaN through sum": through(3, (out) => k.sum(out, [[1, clean], [0.5, spoiled(NaN)]])),
    "NaN through dense": through(2, (out) => k.dense(out, spoiled(NaN), matrix, undefined, "silu")),
    "NaN through mixture": through(3, (out) => k.mixture(out, spoiled(NaN), 1, mixture, "denoised")),
  };
  k.check(clean, 5, 0);
  yield* k.read(clean);
  assertEquals(k.fault(), undefined, "Values at the limit, or outside the view, are no fault");
  let tag = 2 ** 31;
  for (const [label, batch] of Object.entries(bad)) {
    k.check(batch, 5000, --tag);
    k.check(batch, 5000, 2 ** 31 - 1);
    yield* k.settle() ?? Effect.void;
    yield* k.read(clean);
    assertEquals(k.fault(), tag, `${label} must be recorded, and the least tag kept`);
  }
}

/** Checks every kernel of a back end, each group as a step of `t`. */
export async function backendContract(backend: Backend, t: Deno.TestContext): Promise<void> {
  const step = (name: string, body: (p: Probe) => void | Effect.gen.Return<void, unknown>): Promise<boolean> =>
    t.step(name, () =>
      Effect.runPromise(Effect.scoped(Effect.gen(function* () {
        const probe = new Probe(yield* backend.open);
        yield* body(probe) ?? [];
        yield* probe.verify();
      }))));
  await step("write, view and release", storage);
  await step("sum", sums);
  await step("noise and uniform", noise);
  await step("scan and gather", scansAndGathers);
  await step("map and zip", elementwise);
  await step("dot and quantile", reductions);
  await step("dense", denseLayers);
  for (const each of MIXTURE_CASES) await step(`mixture: ${each.label}`, (p) => mixtures(p, each));
  await step("check and fault", faults);
}
