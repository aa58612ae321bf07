// Kernels that move or reduce whole rows.
import { keepFirst, laneSum, madd, magnitude, splat, storeBefore, swapNeighbours, swapPairs } from "./vector.ts";

/** Copies a row in whole vectors. What spills over is overwritten by the next row, or cut off at `end`. */
// @inline
export function copyRow(end: usize, out: usize, from: usize, bytes: usize): void {
  let i: usize = 0;
  do storeBefore(end, out + i, v128.load(from + i)); while ((i += 16) < bytes);
}

/** Row r is the row of `source` that the i32 at `indices[r]` names. */
export function gather(out: usize, source: usize, indices: usize, rows: usize, width: usize): void {
  const bytes = width * 4;
  for (const end = out + rows * bytes; out < end; out += bytes, indices += 4) {
    copyRow(end, out, source + load<u32>(indices) * bytes, bytes);
  }
}

/** Fills `count` values by repeating the `period` values of `source`, doubling what is done each time. */
export function tile(out: usize, source: usize, period: usize, count: usize): void {
  memory.copy(out, source, 4 * period);
  for (let done = period; done < count; done *= 2) memory.copy(out + 4 * done, out, 4 * min(done, count - done));
}

/** Repeats each of `rows` values across a row. */
export function spread(out: usize, column: usize, rows: usize, width: usize): void {
  const bytes = width * 4;
  for (const end = out + rows * bytes; out < end; out += bytes, column += 4) {
    for (let i: usize = 0; i < bytes; i += 16) storeBefore(end, out + i, splat(column));
  }
}

/** The inner product of each pair of rows. */
export function dot(out: usize, a: usize, b: usize, rows: usize, width: usize): void {
  const bytes = width * 4;
  for (const end = out + 4 * rows; out < end; out += 4, a += bytes, b += bytes) {
    let even = f32x4.splat(0), odd = even;
    let i: usize = 0;
    for (; i + 32 <= bytes; i += 32) {
      even = madd(v128.load(a + i), v128.load(b + i), even);
      odd = madd(v128.load(a + i, 16), v128.load(b + i, 16), odd);
    }
    for (; i < bytes; i += 16) {
      even = f32x4.add(even, keepFirst(f32x4.mul(v128.load(a + i), v128.load(b + i)), min(bytes - i, 16)));
    }
    v128.store32_lane(out, laneSum(f32x4.add(even, odd)), 0);
  }
}

/** How many magnitudes have a bit pattern below `bound`. */
function countBelow(x: usize, bytes: usize, bound: i32): i32 {
  const bounds = i32x4.splat(bound);
  let counts = i32x4.splat(0);
  for (; bytes > 16; bytes -= 16, x += 16) counts = i32x4.sub(counts, i32x4.lt_s(magnitude(v128.load(x)), bounds));
  counts = i32x4.sub(counts, keepFirst(i32x4.lt_s(magnitude(v128.load(x)), bounds), bytes));
  counts = i32x4.add(counts, swapPairs(counts));
  return i32x4.extract_lane(i32x4.add(counts, swapNeighbours(counts)), 0);
}

/** The magnitude of a given rank, found bit by bit: 31 passes, whatever the order of the values. */
function ranked(x: usize, bytes: usize, rank: i32): f32 {
  let bits = 0;
  for (let bit = 1 << 30; bit; bit >>= 1) bits |= select(bit, 0, countBelow(x, bytes, bits | bit) <= rank);
  return reinterpret<f32>(bits);
}

/** The `q` quantile of each row's magnitudes. */
export function quantile(out: usize, x: usize, rows: usize, width: usize, q: f64): void {
  const position = q * f64(width - 1);
  const rank = i32(position);
  for (const end = out + 4 * rows; out < end; out += 4, x += 4 * width) {
    const below = f64(ranked(x, 4 * width, rank));
    const above = position > rank ? f64(ranked(x, 4 * width, rank + 1)) : below;
    store<f32>(out, f32(below + (position - rank) * (above - below)));
  }
}
