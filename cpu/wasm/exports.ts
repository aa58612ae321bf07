import type { Binary, Unary } from "../../core/backend.ts";

/** Either mixture kernel. `layout` is `lanesAreRows` for the narrow one and `stride` for the wide. */
type MixtureKernel = (
  out: number,
  x: number,
  rows: number,
  width: number,
  levels: number,
  perRow: number,
  records: number,
  recordCount: number,
  equalStds: number,
  score: number,
  work: number,
  layout: number,
) => void;

/** What an instance of the module exports. Each function is documented at its source, in `assembly/`. */
export interface Exports {
  readonly memory: WebAssembly.Memory;
  heapBase(): number;
  sum(out: number, terms: number, count: number, rows: number, width: number): void;
  scan(out: number, terms: number, blocks: number, rows: number, width: number): void;
  noise(out: number, rows: number, width: number, key0: number, key1: number, first: number): void;
  uniform(out: number, count: number, key0: number, key1: number, first: number): void;
  map(out: number, x: number, count: number, unary: number): void;
  zip(out: number, a: number, b: number, constant: number, count: number, binary: number): void;
  largestMagnitude(x: number, count: number): number;
  toSingles(values: number, count: number): void;
  gather(out: number, source: number, indices: number, rows: number, width: number): void;
  tile(out: number, source: number, period: number, count: number): void;
  spread(out: number, column: number, rows: number, width: number): void;
  dot(out: number, a: number, b: number, rows: number, width: number): void;
  quantile(out: number, x: number, rows: number, width: number, q: number): void;
  dense(
    out: number,
    x: number,
    weights: number,
    addend: number,
    addendRows: number,
    rows: number,
    inputs: number,
    outputs: number,
    unary: number,
  ): void;
  readonly narrowMixture: MixtureKernel;
  readonly wideMixture: MixtureKernel;
}

/** The module's number for each unary function. */
export const UNARY_CODES: Readonly<Record<Unary, number>> = {
  identity: 0,
  relu: 1,
  silu: 2,
  gelu: 3,
  tanh: 4,
  sigmoid: 5,
  sin: 6,
  sqrt: 7,
  exp: 8,
  log: 9,
};

/** The module's number for each binary function. */
export const BINARY_CODES: Readonly<Record<Binary, number>> = {
  add: 0,
  multiply: 1,
  divide: 2,
  min: 3,
  max: 4,
  less: 5,
  greater: 6,
  equal: 7,
};
