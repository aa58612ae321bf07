// Weighted sums of a wide mixture's means, for a block of rows.
//
// At a high level nearly every mean has a weight, and two rows share each load. At a low level few have, and each row
// lists its own. Both ways take the means in order, and a weight of 0 adds exactly nothing, so they give the same bits.
import { madd, splat } from "./vector.ts";

/** The most components that one call takes. */
export const SLAB_COMPONENTS: usize = 256;

/** The components that have a weight in one row: the address of each one's mean, and its weight. */
export const LIVE = memory.data(8 * 256, 8);

/** A mean with less weight is left out, before its products become slow subnormals. */
const LEAST_WEIGHT = memory.data<f32>([1e-28]);

/** Scales `count` weights, a multiple of four, and returns how many are left above 0. */
export function scaleWeights(weights: usize, scale: v128, count: usize): usize {
  let dead: usize = 0;
  for (const end = weights + 4 * count; weights < end; weights += 16) {
    const scaled = f32x4.mul(v128.load(weights), scale), small = f32x4.lt(scaled, splat(LEAST_WEIGHT));
    v128.store(weights, v128.andnot(scaled, small));
    dead += usize(popcnt(i32x4.bitmask(small)));
  }
  return count - dead;
}

/** Fills LIVE from `count` weights, a multiple of four, and returns its end. */
export function listLive(weights: usize, means: usize, count: usize, stride: usize): usize {
  let end = LIVE;
  for (const last = weights + 4 * count; weights < last; weights += 16, means += 4 * stride) {
    for (let lanes = i32x4.bitmask(f32x4.ne(v128.load(weights), f32x4.splat(0))); lanes; lanes &= lanes - 1) {
      const lane = usize(ctz(lanes));
      store<usize>(end, means + lane * stride);
      store<u32>(end, load<u32>(weights + 4 * lane), 4);
      end += 8;
    }
  }
  return end;
}

/** Adding 0 turns -0 into 0, which a weight of 0 would do too. */
// @inline
function scaled(scale: v128, at: usize): v128 {
  return madd(scale, v128.load(at), f32x4.splat(0));
}

/** 32 values of a row, or 16: `scale` times those at `from`, plus the live means' at `column`. */
// @inline
function addColumns(full: bool, to: usize, from: usize, scale: v128, column: usize, liveEnd: usize): void {
  let t0 = scaled(scale, from), t1 = scaled(scale, from + 16), t2 = scaled(scale, from + 32);
  let t3 = scaled(scale, from + 48), t4 = t0, t5 = t0, t6 = t0, t7 = t0;
  if (full) {
    t4 = scaled(scale, from + 64), t5 = scaled(scale, from + 80);
    t6 = scaled(scale, from + 96), t7 = scaled(scale, from + 112);
  }
  for (let entry = LIVE; entry < liveEnd; entry += 8) {
    const mean = load<usize>(entry) + column, weight = v128.load32_splat(entry, 4);
    t0 = madd(weight, v128.load(mean, 0), t0), t1 = madd(weight, v128.load(mean, 16), t1);
    t2 = madd(weight, v128.load(mean, 32), t2), t3 = madd(weight, v128.load(mean, 48), t3);
    if (!full) continue;
    t4 = madd(weight, v128.load(mean, 64), t4), t5 = madd(weight, v128.load(mean, 80), t5);
    t6 = madd(weight, v128.load(mean, 96), t6), t7 = madd(weight, v128.load(mean, 112), t7);
  }
  v128.store(to, t0, 0), v128.store(to, t1, 16), v128.store(to, t2, 32), v128.store(to, t3, 48);
  if (full) v128.store(to, t4, 64), v128.store(to, t5, 80), v128.store(to, t6, 96), v128.store(to, t7, 112);
}

/** One row: `scale` times `from`, plus the live means. Values past the last whole 16 go to the padded row `spare`. */
export function addLive(to: usize, spare: usize, from: usize, scale: v128, bytes: usize, liveEnd: usize): void {
  let column: usize = 0;
  for (; column + 128 <= bytes; column += 128) addColumns(true, to + column, from + column, scale, column, liveEnd);
  for (; column < bytes; column += 64) {
    addColumns(false, (column + 64 <= bytes ? to : spare) + column, from + column, scale, column, liveEnd);
  }
}

/**
 * 16 values of each of an even number of rows: its scale times those at `from`, plus all of `count` means. Each `Step`
 * is the bytes from one row to the next.
 */
export function addAll(
  rows: usize,
  to: usize,
  toStep: usize,
  from: usize,
  fromStep: usize,
  scales: usize,
  scaleStep: usize,
  weights: usize,
  weightStep: usize,
  means: usize,
  stride: usize,
  count: usize,
): void {
  for (; rows; rows -= 2, to += 2 * toStep, from += 2 * fromStep, scales += 2 * scaleStep, weights += 2 * weightStep) {
    const onA = splat(scales), onB = splat(scales + scaleStep), next = from + fromStep;
    let a0 = scaled(onA, from), a1 = scaled(onA, from + 16), a2 = scaled(onA, from + 32), a3 = scaled(onA, from + 48);
    let b0 = scaled(onB, next), b1 = scaled(onB, next + 16), b2 = scaled(onB, next + 32), b3 = scaled(onB, next + 48);
    let at = weights, mean = means;
    do {
      const a = splat(at), b = splat(at + weightStep);
      let values = v128.load(mean);
      a0 = madd(a, values, a0), b0 = madd(b, values, b0);
      values = v128.load(mean, 16);
      a1 = madd(a, values, a1), b1 = madd(b, values, b1);
      values = v128.load(mean, 32);
      a2 = madd(a, values, a2), b2 = madd(b, values, b2);
      values = v128.load(mean, 48);
      a3 = madd(a, values, a3), b3 = madd(b, values, b3);
      mean += stride;
    } while ((at += 4) < weights + 4 * count);
    const second = to + toStep;
    v128.store(to, a0, 0), v128.store(to, a1, 16), v128.store(to, a2, 32), v128.store(to, a3, 48);
    v128.store(second, b0, 0), v128.store(second, b1, 16), v128.store(second, b2, 32), v128.store(second, b3, 48);
  }
}
