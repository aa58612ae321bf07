// Small operations on vectors of four f32 lanes.

/**
 * Entry `index` of a table, in every lane. Constants come from tables because V8 rebuilds a vector literal from
 * integer registers at each use, which costs more than a load.
 */
// @inline
export function splat(table: usize, index: usize = 0): v128 {
  return v128.load32_splat(table + 4 * index);
}

export const ONE = memory.data<f32>([1]);
export const SIGN_BIT = memory.data<u32>([0x80000000]);
const ALL_BUT_SIGN = memory.data<u32>([0x7fffffff]);
const LANE_MASKS = memory.data<i32>([-1, -1, -1, -1, 0, 0, 0, 0]);

/** a b + c, rounded once in the relaxed build if the processor can. */
// @inline
export function madd(a: v128, b: v128, c: v128): v128 {
  if (ASC_FEATURE_RELAXED_SIMD) return f32x4.relaxed_madd(a, b, c);
  return f32x4.add(f32x4.mul(a, b), c);
}

/** The bytes of `v` in the given order. Both builds agree, since every index is below 16. */
// @inline
export function permute(v: v128, order: v128): v128 {
  if (ASC_FEATURE_RELAXED_SIMD) return i8x16.relaxed_swizzle(v, order);
  return i8x16.swizzle(v, order);
}

// @inline
export function magnitude(v: v128): v128 {
  return v128.and(v, splat(ALL_BUT_SIGN));
}

/** `v` limited to the two entries of `bounds`. The order of operands lets NaN through. */
// @inline
export function clamp(v: v128, bounds: usize): v128 {
  return f32x4.pmin(f32x4.pmax(v, splat(bounds, 0)), splat(bounds, 1));
}

/** Zeroes all but the first `bytes` of `v`, from 0 to 16. */
// @inline
export function keepFirst(v: v128, bytes: usize): v128 {
  return v128.and(v, v128.load(LANE_MASKS + 16 - bytes));
}

/** Stores the lanes of `v` that fall before `end`. */
// @inline
export function storeBefore(end: usize, at: usize, v: v128): void {
  if (at + 16 <= end) v128.store(at, v);
  else if (at + 8 <= end) {
    v128.store64_lane(at, v, 0);
    if (at + 8 < end) v128.store32_lane(at + 8, v, 2);
  } else if (at < end) v128.store32_lane(at, v, 0);
}

// @inline
export function swapPairs(v: v128): v128 {
  return f32x4.shuffle(v, v, 2, 3, 0, 1);
}

// @inline
export function swapNeighbours(v: v128): v128 {
  return f32x4.shuffle(v, v, 1, 0, 3, 2);
}

/** The sum of the lanes, in every lane. */
// @inline
export function laneSum(v: v128): v128 {
  const halves = f32x4.add(v, swapPairs(v));
  return f32x4.add(halves, swapNeighbours(halves));
}

/** The largest lane, in every lane. */
// @inline
export function laneMax(v: v128): v128 {
  const halves = f32x4.pmax(v, swapPairs(v));
  return f32x4.pmax(halves, swapNeighbours(halves));
}

/** The sums of the lanes of four vectors, one to a lane. */
// @inline
export function laneSums(a: v128, b: v128, c: v128, d: v128): v128 {
  const ab = f32x4.add(f32x4.shuffle(a, b, 0, 4, 1, 5), f32x4.shuffle(a, b, 2, 6, 3, 7));
  const cd = f32x4.add(f32x4.shuffle(c, d, 0, 4, 1, 5), f32x4.shuffle(c, d, 2, 6, 3, 7));
  return f32x4.add(f32x4.shuffle(ab, cd, 0, 1, 4, 5), f32x4.shuffle(ab, cd, 2, 3, 6, 7));
}

/** Two pairs of f64 as four f32. */
// @inline
export function demote(low: v128, high: v128): v128 {
  return f32x4.shuffle(f32x4.demote_f64x2_zero(low), f32x4.demote_f64x2_zero(high), 0, 1, 4, 5);
}
