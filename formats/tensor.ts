/** An array of numbers with any number of axes. */
export interface Tensor {
  /** The values in row-major order: the last axis varies fastest. */
  readonly data: Float32Array | Float64Array;
  /** The length of each axis. A single number has none. */
  readonly shape: readonly number[];
}
