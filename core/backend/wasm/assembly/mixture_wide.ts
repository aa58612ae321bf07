// A mixture of many dimensions, as two matrix-shaped passes over a block of rows with the posterior between them.
//
// The means are rows of `stride` bytes, padded with zeroes to a multiple of 16 values, and there are 4 per record.
import {
  addSquaredGap,
  MEAN_SCALE,
  ON_STATE,
  setLevel,
  setMixture,
  SHARES,
  STATE_SCALE,
  stretchAt,
  weigh,
} from "./posterior.ts";
import { keepFirst, laneSum, laneSums, madd, splat, storeBefore } from "./vector.ts";

/** Rows per block: each mean is fetched from memory once for all of them. The host sizes `work` by it. */
const BLOCK: usize = 16;

/** The second pass takes this many bytes of means at a time through the whole block, so that they stay in cache. */
const SLAB_BYTES: usize = 1 << 17;
const SLAB_COMPONENTS: usize = 256;

/** For each row of the block, the weights on its summed means and on its state. */
const SCALES = memory.data(8 * 16, 8);

/** The components of a slab that have a share in one row: the address of each one's mean, and its weight. */
const LIVE = memory.data(8 * 256, 8);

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

/** Adds the live means to 32 values of `total`, or to 16. If `fresh`, it starts from zero. */
// @inline
function addColumns(full: bool, total: usize, column: usize, liveEnd: usize, fresh: bool): void {
  const at = total + column;
  let t0 = f32x4.splat(0), t1 = t0, t2 = t0, t3 = t0, t4 = t0, t5 = t0, t6 = t0, t7 = t0;
  if (!fresh) {
    t0 = v128.load(at, 0), t1 = v128.load(at, 16), t2 = v128.load(at, 32), t3 = v128.load(at, 48);
    if (full) t4 = v128.load(at, 64), t5 = v128.load(at, 80), t6 = v128.load(at, 96), t7 = v128.load(at, 112);
  }
  for (let entry = LIVE; entry < liveEnd; entry += 8) {
    const mean = load<usize>(entry) + column, weight = v128.load32_splat(entry, 4);
    t0 = madd(weight, v128.load(mean, 0), t0), t1 = madd(weight, v128.load(mean, 16), t1);
    t2 = madd(weight, v128.load(mean, 32), t2), t3 = madd(weight, v128.load(mean, 48), t3);
    if (!full) continue;
    t4 = madd(weight, v128.load(mean, 64), t4), t5 = madd(weight, v128.load(mean, 80), t5);
    t6 = madd(weight, v128.load(mean, 96), t6), t7 = madd(weight, v128.load(mean, 112), t7);
  }
  v128.store(at, t0, 0), v128.store(at, t1, 16), v128.store(at, t2, 32), v128.store(at, t3, 48);
  if (full) v128.store(at, t4, 64), v128.store(at, t5, 80), v128.store(at, t6, 96), v128.store(at, t7, 112);
}

/** Adds `count` weighted means to one row's total. In many dimensions most weights are 0, and those are left out. */
function addMeans(
  total: usize,
  weights: usize,
  means: usize,
  count: usize,
  stride: usize,
  bytes: usize,
  fresh: bool,
): void {
  let liveEnd = LIVE;
  for (const end = weights + 4 * count; weights < end; weights += 4, means += stride) {
    const bits = load<u32>(weights);
    store<usize>(liveEnd, means);
    store<u32>(liveEnd, bits, 4);
    liveEnd += usize(bits != 0) << 3;
  }
  if (liveEnd == LIVE && !fresh) return;
  let column: usize = 0;
  for (; column + 64 < bytes; column += 128) addColumns(true, total, column, liveEnd, fresh);
  if (column < bytes) addColumns(false, total, column, liveEnd, fresh);
}

function weighWide(logits: usize, scales: usize): void {
  weigh(0, logits, false);
  const shares = laneSum(v128.load(SHARES));
  v128.store32_lane(scales, f32x4.div(v128.load(MEAN_SCALE), shares), 0);
  v128.store32_lane(scales + 4, f32x4.div(f32x4.mul(laneSum(v128.load(ON_STATE)), v128.load(STATE_SCALE)), shares), 0);
}

function stretchRow(point: usize, x: usize, bytes: usize, stretch: v128): void {
  let j: usize = 0;
  for (; j + 16 < bytes; j += 16) v128.store(point + j, f32x4.mul(v128.load(x + j), stretch));
  v128.store(point + j, keepFirst(f32x4.mul(v128.load(x + j), stretch), bytes - j));
}

function finishRow(out: usize, x: usize, total: usize, bytes: usize, scales: usize): void {
  const onMean = splat(scales, 0), onState = splat(scales, 1);
  for (let j: usize = 0; j < bytes; j += 16) {
    storeBefore(out + bytes, out + j, madd(onMean, v128.load(total + j), f32x4.mul(onState, v128.load(x + j))));
  }
}

/**
 * The denoised estimate or score. `levels` has one entry, or one per row. `work` has 48 bytes per record, and for each
 * row of a block `stride` bytes and 16 more per record.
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
  setMixture(records, recordCount, 0, width, equalStds, score, logits + min(BLOCK, rows) * logitBytes);
  const slab = min(max<usize>(SLAB_BYTES / stride, 16), SLAB_COMPONENTS);
  if (!perRow) setLevel(splat(levels));
  for (let first: usize = 0; first < rows; first += BLOCK, x += BLOCK * bytes, out += BLOCK * bytes) {
    const taken = min(BLOCK, rows - first);
    for (let r: usize = 0; r < taken; r++) {
      stretchRow(points + r * stride, x + r * bytes, bytes, stretchAt(splat(levels, perRow ? first + r : 0)));
    }
    allDistances(logits, points, taken, means, recordCount, stride, bytes);
    for (let r: usize = 0; r < taken; r++) {
      if (perRow) setLevel(splat(levels, first + r));
      weighWide(logits + r * logitBytes, SCALES + 8 * r);
    }
    for (let k: usize = 0; k < components; k += slab) {
      const count = min(slab, components - k);
      for (let r: usize = 0; r < taken; r++) {
        addMeans(
          totals + r * stride,
          logits + r * logitBytes + 4 * k,
          means + k * stride,
          count,
          stride,
          bytes,
          k == 0,
        );
      }
    }
    for (let r: usize = 0; r < taken; r++) {
      finishRow(out + r * bytes, x + r * bytes, totals + r * stride, bytes, SCALES + 8 * r);
    }
  }
}
