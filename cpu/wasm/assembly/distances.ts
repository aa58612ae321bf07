// Squared distances from a block of points to a wide mixture's means. Both are rows of `stride` bytes.
//
// At a low level nearly all means are too far from a point to have a share, and a part of the sum already shows it. The
// rest is then left out. A share of exactly 0 comes out either way, so a cut changes the time and never the result.
import { addSquaredGap, distanceWithoutShare } from "./posterior.ts";
import { laneMax, laneSums, splat } from "./vector.ts";

/** The longest part of a row whose squared distance is summed in f32. */
export const SPAN_BYTES: usize = 4096;

/** For each point of a block: the distance past which a mean has no share, and the bytes between looks at the sum. */
const CUTS = memory.data(8 * 16, 8);

/** The margin by which a typical mean should be past the cut at the first look. */
const PATIENCE: f32 = 1.4;

/** From point `r`, and from the next if `two`, to four means. */
// @inline
function distances(
  two: bool,
  r: usize,
  out: usize,
  outStride: usize,
  y: usize,
  means: usize,
  stride: usize,
  bytes: usize,
): void {
  let a0 = f32x4.splat(0), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0, b3 = a0;
  const end = y + bytes, cut = CUTS + 8 * r, stretch = max(load<usize>(cut, 4), two ? load<usize>(cut, 12) : 0);
  for (let near = true; near && y < end;) {
    const stop = min(end, y + stretch);
    do {
      const a = v128.load(y), b = two ? v128.load(y + stride) : a;
      let mean = v128.load(means);
      a0 = addSquaredGap(a0, a, mean);
      if (two) b0 = addSquaredGap(b0, b, mean);
      mean = v128.load(means + stride);
      a1 = addSquaredGap(a1, a, mean);
      if (two) b1 = addSquaredGap(b1, b, mean);
      mean = v128.load(means + 2 * stride);
      a2 = addSquaredGap(a2, a, mean);
      if (two) b2 = addSquaredGap(b2, b, mean);
      mean = v128.load(means + 3 * stride);
      a3 = addSquaredGap(a3, a, mean);
      if (two) b3 = addSquaredGap(b3, b, mean);
      means += 16;
    } while ((y += 16) < stop);
    let sums = laneSums(a0, a1, a2, a3), far = f32x4.gt(sums, splat(cut));
    v128.store(out, sums);
    if (two) {
      sums = laneSums(b0, b1, b2, b3), far = v128.and(far, f32x4.gt(sums, splat(cut, 2)));
      v128.store(out + outStride, sums);
    }
    near = !i32x4.all_true(far);
  }
}

function oneToFour(r: usize, out: usize, y: usize, means: usize, stride: usize, bytes: usize): void {
  distances(false, r, out, 0, y, means, stride, bytes);
}

/** Makes point `r` sum every distance in full. */
// @inline
export function clearCut(r: usize): void {
  store<f32>(CUTS + 8 * r, Infinity);
  store<usize>(CUTS + 8 * r, SPAN_BYTES, 4);
}

/**
 * Sets the cut of point `r` by one record and its four means, for equal stds and the level that is set. Any record gives
 * a safe cut, and one that holds the nearest mean gives the best. `spare` is room for a vector.
 */
export function placeCut(
  r: usize,
  y: usize,
  record: usize,
  means: usize,
  stride: usize,
  bytes: usize,
  spare: usize,
): void {
  oneToFour(r, spare, y, means, stride, bytes);
  const cut = distanceWithoutShare(record, v128.load(spare));
  const share = PATIENCE * cut / f32x4.extract_lane(laneMax(v128.load(spare)), 0);
  if (!(share < 0.75)) return;
  store<f32>(CUTS + 8 * r, cut);
  store<usize>(CUTS + 8 * r, usize(share * f32(bytes)) + 32, 4);
}

/** Fills `out` with a vector per record for each point. Every point needs its cut cleared or placed. */
export function allDistances(
  out: usize,
  points: usize,
  rows: usize,
  means: usize,
  recordCount: usize,
  stride: usize,
  bytes: usize,
): void {
  const outStride = recordCount * 16;
  for (const end = out + outStride; out < end; out += 16, means += 4 * stride) {
    let r: usize = 0;
    for (; r + 1 < rows; r += 2) {
      distances(true, r, out + r * outStride, outStride, points + r * stride, means, stride, bytes);
    }
    if (r < rows) oneToFour(r, out + r * outStride, points + r * stride, means, stride, bytes);
  }
}

/**
 * The same for long rows, where one running sum in f32 would lose the small differences that decide the shares. Spans
 * are added up in f64 in `sums`. With equal stds only differences matter, so a row's least comes off first.
 */
export function longDistances(
  out: usize,
  sums: usize,
  points: usize,
  rows: usize,
  means: usize,
  recordCount: usize,
  stride: usize,
  bytes: usize,
  equalStds: bool,
): void {
  const components = recordCount * 4, count = rows * components;
  memory.fill(sums, 0, 8 * count);
  for (let column: usize = 0; column < bytes; column += SPAN_BYTES) {
    allDistances(out, points + column, rows, means + column, recordCount, stride, min(SPAN_BYTES, bytes - column));
    for (let i: usize = 0; i < count; i++) store<f64>(sums + 8 * i, load<f64>(sums + 8 * i) + load<f32>(out + 4 * i));
  }
  for (let first: usize = 0; first < count; first += components) {
    let least = equalStds ? Infinity : 0.0;
    for (let i = first; i < first + components; i++) least = min(least, load<f64>(sums + 8 * i));
    for (let i = first; i < first + components; i++) store<f32>(out + 4 * i, f32(load<f64>(sums + 8 * i) - least));
  }
}
