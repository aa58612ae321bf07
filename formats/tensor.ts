/** An array of numbers with any number of axes. */
export interface Tensor {
  /** The values in row-major order: the last axis varies fastest. */
  readonly data: Float32Array | Float64Array;
  /** The length of each axis. A single number has none. */
  readonly shape: readonly number[];
}

/** The number of values in an array of this shape. */
export function sizeOf(shape: readonly number[]): number {
  // The other axes of an empty array may overflow to Infinity, and Infinity times 0 is NaN.
  return shape.includes(0) ? 0 : shape.reduce((size, length) => size * length, 1);
}
