import * as Context from "effect/Context";
import type * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import type { BackendError } from "./errors.ts";
import type { Key } from "./noise.ts";

/** Numbers on the host, flat and row-major, in a back end's precision. */
export type Values = Float32Array | Float64Array;

/** One number for all rows, or one for each. */
export type PerRow = number | Float64Array;

/** A matrix that lives on a back end: one row per sample, or per node of a sample. Plugins never change one. */
export interface Batch {
  /** The number of rows. */
  readonly rows: number;
  /** The number of values in a row. */
  readonly width: number;
}

/** A weight and the batch that it multiplies. */
export type Term = readonly [weight: PerRow, batch: Batch];

/** A function of one value. `gelu` is the exact form, with the error function. */
export type Unary = "identity" | "relu" | "silu" | "gelu" | "tanh" | "sigmoid" | "sin" | "sqrt" | "exp" | "log";

/** A function of two values. A comparison gives 1 where it holds and 0 where it does not. NaN stays NaN. */
export type Binary = "add" | "multiply" | "divide" | "min" | "max" | "less" | "greater" | "equal";

/** The weights of a dense layer. Back ends cache their packed form by this object's identity, so never change one. */
export interface Matrix {
  /** The width of the product. */
  readonly outputs: number;
  /** The width of the batch that it multiplies. */
  readonly inputs: number;
  /** `outputs` rows of `inputs` values, as PyTorch stores them. */
  readonly values: Values;
}

/** A mixture of round Gaussians. Back ends cache their packed form by this object's identity, so never change one. */
export interface Mixture {
  /** The dimension. */
  readonly width: number;
  /** One row of `width` values per component. */
  readonly means: Float64Array;
  /** One deviation per component; 0 makes it a point. */
  readonly stds: Float64Array;
  /** The logarithm of each component's weight, all finite. */
  readonly logWeights: Float64Array;
}

/** What a predictor can ask of a model: the estimate of the clean data, or the gradient of the log density. */
export type Quantity = "denoised" | "score";

/**
 * One run's access to a back end. Every kernel fills `out`, which never overlaps an input, and touches nothing outside
 * it. Host arrays are consumed before a kernel returns. Kernels throw `BackendError` when memory runs out.
 *
 * A row's result depends only on that row's inputs, bit for bit: not on its position, on the number of rows, or on
 * whether a weight or level came as one number or as an array.
 *
 * An operand marked "tiled" may have fewer rows than `out`, if they divide them: row r then reads row r mod rows.
 */
export interface Kernels {
  /** The precision of batches. */
  readonly precision: "f32" | "f64";
  /** Values per batch: the number that runs fastest, and the most that one batch can hold. */
  readonly batchValues: { readonly preferred: number; readonly max: number };

  /** A batch with unspecified contents. Those not released are freed when the run's scope closes. */
  allocate(rows: number, width: number): Batch;
  /** Returns an allocated batch, never a view, to the pool. */
  release(batch: Batch): void;
  /** Consecutive rows of a batch or view, sharing its storage. Valid as an input or as `out`. */
  view(batch: Batch, firstRow: number, rows: number): Batch;
  /** Copies `rows * width` values from the host. */
  write(out: Batch, values: ArrayLike<number>): void;
  /** Copies a batch to a new host array. */
  read(batch: Batch): Effect.Effect<Values, BackendError>;

  /** The sum of one or more weighted, tiled batches. A per-row weight has one entry per row of `out`. */
  sum(out: Batch, terms: readonly Term[]): void;
  /** Unit Gaussians: coordinates 2j and 2j + 1 of row r are `toGaussians(threefry(key, first + r, j))`. */
  noise(out: Batch, key: Key, first: number): void;
  /** Exactly what `fillUniform` computes, on the host. */
  uniform(out: Float64Array, key: Key, first: number): void;
  /** With `input` as blocks of `start.rows` rows: out[i] = decay[i] out[i - 1] + input[i], where out[-1] = `start`. */
  scan(out: Batch, start: Batch, decay: PerRow, input: Batch): void;
  /** Row r is row `rows[r]` of `source`. */
  gather(out: Batch, source: Batch, rows: Int32Array): void;
  /** A function of each value. */
  map(out: Batch, unary: Unary, x: Batch): void;
  /** A function of each pair of values. `b` is a number, or a tiled batch of width 1 or of the width of `a`. */
  zip(out: Batch, binary: Binary, a: Batch, b: Batch | number): void;
  /** The inner product of each row of `a` with the tiled `b`. `out` has width 1. */
  dot(out: Batch, a: Batch, b: Batch): void;
  /** The `q` quantile of each row's magnitudes, interpolated linearly as NumPy does. `out` has width 1. */
  quantile(out: Batch, x: Batch, q: number): void;
  /** unary(x W^T + addend), with `addend` tiled. The matrix is uploaded on first use and kept for the run. */
  dense(out: Batch, x: Batch, matrix: Matrix, addend: Batch | undefined, unary: Unary): void;
  /**
   * A mixture's exact denoised estimate or score at normalised `x`. With v = alpha^2 std^2 + sigma^2, it is the
   * posterior mean over components of (sigma^2 mean + alpha std^2 x) / v, or of (alpha mean - x) / v. A level may be
   * `Infinity`, and 0 if no std is.
   */
  mixture(out: Batch, x: Batch, levels: PerRow, mixture: Mixture, quantity: Quantity): void;

  /** Records `tag`, a whole number below 2^31, if a value is NaN or past `limit` in magnitude. The least tag is kept. */
  check(batch: Batch, limit: number, tag: number): void;
  /** The recorded tag. A device may learn of it only at the next `read`. */
  fault(): number | undefined;
  /** Called between model calls. A device returns a wait when too much work is queued, or its failure if it is lost. */
  settle(): Effect.Effect<void, BackendError> | undefined;
}

/** Somewhere to compute. Provide one as a layer, or pass it as a run's `backend` option. */
export interface Backend {
  /** The name that reports carry. */
  readonly name: string;
  /** Names the arithmetic, such as `wasm/relaxed-simd`. Runs that differ in it agree only to rounding. */
  readonly arithmetic: string;
  /** Starts a run. Closing the scope frees all that the run allocated. */
  readonly open: Effect.Effect<Kernels, BackendError, Scope.Scope>;
}

/** The back end as an Effect service. `sampler.run` uses it when one is provided. */
export const Backend: Context.Service<Backend, Backend> = Context.Service<Backend>("@halfstep/diffusion/Backend");

/** The entry of a per-row value at one row. */
export function atRow(values: PerRow, row: number): number {
  return typeof values === "number" ? values : values[row];
}
