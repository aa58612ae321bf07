import type * as Effect from "effect/Effect";
import type { Batch, Binary, Kernels, Matrix, Mixture, PerRow, Quantity, Term, Unary, Values } from "./backend.ts";
import type { BackendError, HalfstepError } from "./errors.ts";
import type { Level } from "./levels.ts";

/** A computation that may wait for a model: a generator, entered with `yield*`. It can also `yield*` any Effect. */
export type Work<Result> = Effect.gen.Return<Result, HalfstepError>;

/** One step of a run's grid. */
export interface GridStep {
  /** Its index in the whole grid, from 0. */
  readonly index: number;
  /** The steps in the whole grid. */
  readonly count: number;
  /** The level that it starts at. */
  readonly from: Level;
  /** The level that it ends at. */
  readonly to: Level;
  /** The model's time at `from`. */
  readonly time: number;
  /** The model's time at `to`. */
  readonly endTime: number;
}

/** One batch, kept from a model call to the next. It is empty again for each new batch of samples. */
export interface Memory {
  /** What was last kept for the rows of this query, if anything. */
  get(query: { readonly part?: string }): Batch | undefined;
  /** Keeps a copy of a batch for the rows of this query. */
  set(query: { readonly part?: string }, batch: Batch): void;
}

/** What a plugin can know of its run, and say to it. */
export interface RunContext {
  /** The shape of one sample, as the score sees it. */
  readonly shape: readonly number[];
  /**
   * Set when the run has changed `shape` from the score's default. Otherwise a model with a fixed default keeps to that,
   * since a score that wraps it may have another shape.
   */
  readonly resized?: boolean;
  /** The step that starts at a level, or that the level lies inside. */
  stepAt(level: Level): GridStep;
  /**
   * A place to keep a batch between model calls. Make it in `bind`. It needs the steps in order, so a parallel
   * predictor is refused, in a message that names `scheme`.
   */
  memory(scheme: string): Memory;
  /** Adds a line to the report's warnings, once. */
  warn(message: string): void;
  /** Tells `onProgress` at once what the run is doing, as when it waits for a server. */
  notify(status: string): void;
}

/**
 * Arithmetic on batches, the same on every back end. Each call returns a new scratch batch, which the driver recycles:
 * using it after that is an error. A "tiled" operand may have fewer rows than the result, if they divide them: row r then reads row r mod rows.
 */
export interface Ops extends RunContext {
  /** The weighted sum of tiled batches, with as many rows as the tallest batch or the longest per-row weight. */
  sum(...terms: Term[]): Batch;
  /** With `input` as blocks of `start.rows` rows: out[i] = decay[i] out[i - 1] + input[i], where out[-1] = `start`. */
  scan(start: Batch, decay: PerRow, input: Batch): Batch;
  /** A function of each value. */
  map(unary: Unary, x: Batch): Batch;
  /** A function of each pair of values. `b` is a number, or a tiled batch of width 1 or of the width of `a`. */
  zip(binary: Binary, a: Batch, b: Batch | number): Batch;
  /** The inner product of each row of `a` with the tiled `b`, as a batch of width 1. */
  dot(a: Batch, b: Batch): Batch;
  /** The `q` quantile of each row's magnitudes, as a batch of width 1. */
  quantile(x: Batch, q: number): Batch;
  /** unary(x W^T + addend), with `addend` tiled. Make the matrix once: it is cached by identity. */
  dense(x: Batch, matrix: Matrix, addend?: Batch, unary?: Unary): Batch;
  /** A Gaussian mixture's exact denoised estimate or score. Make the mixture once: it is cached by identity. */
  mixture(x: Batch, levels: PerRow, mixture: Mixture, quantity: Quantity): Batch;

  /** Consecutive rows of a batch, without a copy. */
  slice(x: Batch, firstRow: number, rows: number): Batch;
  /** Batches on top of one another. */
  stack(parts: readonly Batch[]): Batch;
  /** The listed rows of a batch, in that order. */
  gather(x: Batch, rows: Int32Array): Batch;
  /** Flat host values as a batch of this width. */
  upload(values: ArrayLike<number>, width: number): Batch;
  /** Like `upload`, but kept until the run ends. */
  constant(values: ArrayLike<number>, width: number): Batch;
  /** A batch's values on the host. On a GPU this waits for all queued work, so keep it out of steps. */
  read(x: Batch): Effect.Effect<Values, BackendError>;
  /** A scratch host array for per-row weights, with unspecified contents. */
  weights(rows: number): Float64Array;
  /** A function of each entry of a per-row value, in f64 on the host. */
  perRow(values: PerRow, compute: (value: number, row: number) => number): PerRow;

  /**
   * A loop in constant memory. After each pass, all scratch made since the loop began is recycled, except what the
   * returned state holds, directly or in arrays and plain objects. `count` may be a test of whether to go on.
   */
  iterate<State>(
    state: State,
    count: number | ((state: State, index: number) => boolean),
    pass: (state: State, index: number) => Work<State>,
  ): Work<State>;

  /** A scratch batch with unspecified contents, for a score that fills it through `kernels`. */
  allocate(rows: number, width: number): Batch;
  /** The back end itself, for a score that is written for one of them. */
  readonly kernels: Kernels;
}
