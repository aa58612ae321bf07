// A mixture of many dimensions, as two matrix-shaped passes over a block of rows with the posterior between them.
//
// The means are rows of `stride` bytes, padded with zeroes to a multiple of 16 values, and there are 4 per record.
import {
  addSquaredGap,
  FACTOR_BYTES,
  MEAN_SCALE,
  ON_STATE,
  setLevel,
  setMixture,
  SHARES,
  STATE_SCALE,
  stretchAt,
  weigh,
} from "./posterior.ts";
import { keepFirst, laneSum, laneSums, madd, ONE, splat, storeBefore } from "./vector.ts";

/** Rows per block: each mean is fetched from memory once for all of them. The host sizes `work` by it. */
const BLOCK: usize = 16;

/** The second pass takes this many bytes of means at a time through the whole block, so that they stay in cache. */
const SLAB_BYTES: usize = 1 << 17;
const SLAB_COMPONENTS: usize = 256;

/** The longest part of a row whose squared distance is summed in f32. */
const SPAN_BYTES: usize = 4096;

/** For each row of the block, the weights on its summed means and on its state. */
const SCALES = memory.data(8 * 16, 8);

/** The components of a slab that have a share in one row: the address of each one's mean, and its weight. */
const LIVE = memory.data(8 * 256, 8);

/** A mean with less weight is left out, before its products become slow subnormals. */
const LEAST_WEIGHT = memory.data<f32>([1e-28]);

/** Squared distances from one point, or from two, to four means. */
// @inline
function distances(two: bool, out: usize, outStride: usize, y: usize, means: usize, stride: usize, bytes: usize): void {
  let a0 = f32x4.splat(0), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0, b3 = a0;
  const end = y + bytes;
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
  } while ((y += 16) < end);
  v128.store(out, laneSums(a0, a1, a2, a3));
  if (two) v128.store(out + outStride, laneSums(b0, b1, b2, b3));
}

function allDistances(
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
      distances(true, out + r * outStride, outStride, points + r * stride, means, stride, bytes);
    }
    if (r < rows) distances(false, out + r * outStride, outStride, points + r * stride, means, stride, bytes);
  }
}

/**
 * The same for long rows, where one running sum in f32 would lose the small differences that decide the shares. Spans
 * are added up in f64 in `sums`. With equal stds only differences matter, so a row's least comes off first.
 */
function longDistances(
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

/** 32 values of a row, or 16: `scale` times those at `from`, plus the live means' at `column`. */
// @inline
function addColumns(full: bool, to: usize, from: usize, scale: v128, column: usize, liveEnd: usize): void {
  let t0 = f32x4.mul(scale, v128.load(from, 0)), t1 = f32x4.mul(scale, v128.load(from, 16));
  let t2 = f32x4.mul(scale, v128.load(from, 32)), t3 = f32x4.mul(scale, v128.load(from, 48));
  let t4 = t0, t5 = t0, t6 = t0, t7 = t0;
  if (full) {
    t4 = f32x4.mul(scale, v128.load(from, 64)), t5 = f32x4.mul(scale, v128.load(from, 80));
    t6 = f32x4.mul(scale, v128.load(from, 96)), t7 = f32x4.mul(scale, v128.load(from, 112));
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

/** Fills LIVE from `count` weights, a multiple of four, and returns its end. In many dimensions most weights are 0. */
function listLive(weights: usize, scale: v128, means: usize, count: usize, stride: usize): usize {
  let end = LIVE;
  for (const last = weights + 4 * count; weights < last; weights += 16, means += 4 * stride) {
    const scaled = f32x4.mul(v128.load(weights), scale);
    let lanes = i32x4.bitmask(f32x4.lt(scaled, splat(LEAST_WEIGHT))) ^ 15;
    if (!lanes) continue;
    v128.store(weights, scaled);
    do {
      const lane = usize(ctz(lanes));
      store<usize>(end, means + lane * stride);
      store<u32>(end, load<u32>(weights + 4 * lane), 4);
      end += 8;
      lanes &= lanes - 1;
    } while (lanes);
  }
  return end;
}

/** One row: `scale` times `from`, plus the live means. Values past the last whole 16 go to the padded row `spare`. */
function addMeans(to: usize, spare: usize, from: usize, scale: v128, bytes: usize, liveEnd: usize): void {
  let column: usize = 0;
  for (; column + 128 <= bytes; column += 128) addColumns(true, to + column, from + column, scale, column, liveEnd);
  for (; column < bytes; column += 64) {
    addColumns(false, (column + 64 <= bytes ? to : spare) + column, from + column, scale, column, liveEnd);
  }
}

function weighWide(logits: usize, scales: usize): void {
  weigh(0, logits, false);
  const shares = laneSum(v128.load(SHARES));
  v128.store32_lane(scales, f32x4.div(v128.load(MEAN_SCALE), shares), 0);
  v128.store32_lane(scales + 4, f32x4.div(f32x4.mul(laneSum(v128.load(ON_STATE)), v128.load(STATE_SCALE)), shares), 0);
}

function stretchRow(point: usize, x: usize, bytes: usize, stretch: v128): void {
  for (let to = point; to < point + bytes; to += 64, x += 64) {
    v128.store(to, f32x4.mul(v128.load(x), stretch));
    v128.store(to, f32x4.mul(v128.load(x, 16), stretch), 16);
    v128.store(to, f32x4.mul(v128.load(x, 32), stretch), 32);
    v128.store(to, f32x4.mul(v128.load(x, 48), stretch), 48);
  }
  const last = point + (bytes & ~15);
  if (bytes % 16) v128.store(last, keepFirst(v128.load(last), bytes % 16));
}

/**
 * The denoised estimate or score. `levels` has one entry, or one per row. `work` has 48 bytes per record, and for each
 * row of a block `stride` bytes and 48 more per record.
 */
export function wideMixture(
  out: usize,
  x: usize,
  rows: usize,
  width: usize,
  levels: usize,
  perRow: bool,
  records: usize,
  recordCount: usize,
  equalStds: bool,
  score: bool,
  work: usize,
  stride: usize,
): void {
  const bytes = width * 4, components = recordCount * 4, logitBytes = recordCount * 16;
  const means = records + ((48 * recordCount + 63) & ~63);
  // The points are done with before the totals start, so they share their rows.
  const points = work, totals = work, logits = work + min(BLOCK, rows) * stride;
  const factors = logits + min(BLOCK, rows) * logitBytes, sums = factors + FACTOR_BYTES * recordCount;
  setMixture(records, recordCount, 0, width, equalStds, score, factors);
  const slab = min(max<usize>((SLAB_BYTES / stride) & ~3, 16), SLAB_COMPONENTS);
  if (!perRow) setLevel(splat(levels));
  for (let first: usize = 0; first < rows; first += BLOCK, x += BLOCK * bytes, out += BLOCK * bytes) {
    const taken = min(BLOCK, rows - first);
    for (let r: usize = 0; r < taken; r++) {
      stretchRow(points + r * stride, x + r * bytes, bytes, stretchAt(splat(levels, perRow ? first + r : 0)));
    }
    if (bytes <= SPAN_BYTES) allDistances(logits, points, taken, means, recordCount, stride, bytes);
    else longDistances(logits, sums, points, taken, means, recordCount, stride, bytes, equalStds);
    for (let r: usize = 0; r < taken; r++) {
      if (perRow) setLevel(splat(levels, first + r));
      weighWide(logits + r * logitBytes, SCALES + 8 * r);
    }
    // The first slab starts from the state's own term, and the last one writes to `out`.
    for (let k: usize = 0; k < components; k += slab) {
      const count = min(slab, components - k), last = k + count == components;
      for (let r: usize = 0; r < taken; r++) {
        const total = totals + r * stride, row = out + r * bytes, scales = SCALES + 8 * r;
        const liveEnd = listLive(logits + r * logitBytes + 4 * k, splat(scales), means + k * stride, count, stride);
        if (liveEnd == LIVE && k > 0 && !last) continue;
        addMeans(last ? row : total, total, k ? total : x + r * bytes, splat(k ? ONE : scales + 4), bytes, liveEnd);
        for (let j = bytes & ~63; last && j < bytes; j += 16) storeBefore(row + bytes, row + j, v128.load(total + j));
      }
    }
  }
}
