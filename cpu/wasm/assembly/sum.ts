// Weighted sums of up to four terms in one pass. The host chains passes for more.
//
// A term is three words: the address of its values, its weight, and the address of its per-row weights or else 0.
import { madd, permute, splat, storeBefore } from "./vector.ts";

const TERM: usize = 12;

/** Rows at least this wide are summed one at a time when weights vary by row. */
const WIDE: usize = 32;

/**
 * Four rows of width w are w vectors. Entry i of this table moves the four rows' weights to the lanes of vector i.
 * It holds for `ordersWidth`.
 */
const ORDERS = memory.data(16 * 32, 16);
let ordersWidth: usize = 0;

function prepareOrders(width: usize): void {
  for (let i: usize = 0; i < width * 4; i++) store<u32>(ORDERS + 4 * i, 0x03020100 + 0x04040404 * u32(i / width));
  ordersWidth = width;
}

// @inline
function combine(
  count: i32,
  offset: usize,
  x0: usize,
  x1: usize,
  x2: usize,
  x3: usize,
  w0: v128,
  w1: v128,
  w2: v128,
  w3: v128,
): v128 {
  let total = f32x4.mul(w0, v128.load(x0 + offset));
  if (count > 1) total = madd(w1, v128.load(x1 + offset), total);
  if (count > 2) total = madd(w2, v128.load(x2 + offset), total);
  if (count > 3) total = madd(w3, v128.load(x3 + offset), total);
  return total;
}

/** A term's weight at one row, in every lane. */
// @inline
function weightAt(term: usize, row: usize): v128 {
  const perRow = load<usize>(term, 8);
  return splat(perRow ? perRow + 4 * row : term + 4);
}

/** A term's weights at four rows, one to a lane. `same` is its weight if it has only one. */
// @inline
function weightsFrom(perRow: usize, offset: usize, same: v128): v128 {
  return perRow ? v128.load(perRow + offset) : same;
}

// @inline
function sumByRow(count: i32, out: usize, terms: usize, first: usize, rows: usize, width: usize): void {
  const x0 = load<usize>(terms), x1 = load<usize>(terms + TERM);
  const x2 = load<usize>(terms + 2 * TERM), x3 = load<usize>(terms + 3 * TERM);
  for (let row = first; row < rows; row++) {
    const w0 = weightAt(terms, row);
    const w1 = count > 1 ? weightAt(terms + TERM, row) : w0;
    const w2 = count > 2 ? weightAt(terms + 2 * TERM, row) : w0;
    const w3 = count > 3 ? weightAt(terms + 3 * TERM, row) : w0;
    let at = row * width * 4;
    const end = at + 4 * width;
    for (; at + 64 <= end; at += 64) {
      const to = out + at, p0 = x0 + at, p1 = x1 + at, p2 = x2 + at, p3 = x3 + at;
      v128.store(to, combine(count, 0, p0, p1, p2, p3, w0, w1, w2, w3));
      v128.store(to, combine(count, 16, p0, p1, p2, p3, w0, w1, w2, w3), 16);
      v128.store(to, combine(count, 32, p0, p1, p2, p3, w0, w1, w2, w3), 32);
      v128.store(to, combine(count, 48, p0, p1, p2, p3, w0, w1, w2, w3), 48);
    }
    for (; at < end; at += 16) storeBefore(out + end, out + at, combine(count, at, x0, x1, x2, x3, w0, w1, w2, w3));
  }
}

/** `rows` is a multiple of four. */
// @inline
function sumAcrossRows(count: i32, out: usize, terms: usize, rows: usize, width: usize): void {
  const x0 = load<usize>(terms), x1 = load<usize>(terms + TERM);
  const x2 = load<usize>(terms + 2 * TERM), x3 = load<usize>(terms + 3 * TERM);
  const p0 = load<usize>(terms, 8), p1 = load<usize>(terms + TERM, 8);
  const p2 = load<usize>(terms + 2 * TERM, 8), p3 = load<usize>(terms + 3 * TERM, 8);
  let w0 = splat(terms + 4), w1 = w0, w2 = w0, w3 = w0;
  if (count > 1) w1 = splat(terms + TERM + 4);
  if (count > 2) w2 = splat(terms + 2 * TERM + 4);
  if (count > 3) w3 = splat(terms + 3 * TERM + 4);
  const lastEntry = ORDERS + 16 * width, lastOffset = rows * 4;
  for (let offset: usize = 0, at: usize = 0; offset < lastOffset; offset += 16) {
    w0 = weightsFrom(p0, offset, w0);
    if (count > 1) w1 = weightsFrom(p1, offset, w1);
    if (count > 2) w2 = weightsFrom(p2, offset, w2);
    if (count > 3) w3 = weightsFrom(p3, offset, w3);
    let entry = ORDERS;
    do {
      const order = v128.load(entry);
      const v0 = permute(w0, order), v1 = permute(w1, order), v2 = permute(w2, order), v3 = permute(w3, order);
      v128.store(out + at, combine(count, at, x0, x1, x2, x3, v0, v1, v2, v3));
      at += 16;
    } while ((entry += 16) < lastEntry);
  }
}

/** The sum of `count` terms, from 1 to 4. `out` may be one of them. If no weight varies, pass the batch as one row. */
export function sum(out: usize, terms: usize, count: i32, rows: usize, width: usize): void {
  const grouped: usize = width < WIDE ? rows & ~3 : 0;
  if (grouped) {
    if (width != ordersWidth) prepareOrders(width);
    if (count == 1) sumAcrossRows(1, out, terms, grouped, width);
    else if (count == 2) sumAcrossRows(2, out, terms, grouped, width);
    else if (count == 3) sumAcrossRows(3, out, terms, grouped, width);
    else sumAcrossRows(4, out, terms, grouped, width);
  }
  if (count == 1) sumByRow(1, out, terms, grouped, rows, width);
  else if (count == 2) sumByRow(2, out, terms, grouped, rows, width);
  else if (count == 3) sumByRow(3, out, terms, grouped, rows, width);
  else sumByRow(4, out, terms, grouped, rows, width);
}

/** Sums two terms block after block: the first moves on through its input, and the second becomes the last result. */
export function scan(out: usize, terms: usize, blocks: usize, rows: usize, width: usize): void {
  const bytes = rows * 4 * width;
  for (const end = out + blocks * bytes; out < end; out += bytes) {
    sum(out, terms, 2, rows, width);
    store<usize>(terms, load<usize>(terms) + bytes);
    store<usize>(terms + TERM, out);
    const decays = load<usize>(terms + TERM, 8);
    if (decays) store<usize>(terms + TERM, decays + 4 * rows, 8);
  }
}
