// A mixture of many dimensions, as two matrix-shaped passes over a block of rows with the posterior between them.
//
// The means are rows of `stride` bytes, padded with zeroes to a multiple of 16 values, and there are 4 per record.
import { addAll, addLive, listLive, LIVE, scaleWeights, SLAB_COMPONENTS } from "./blend.ts";
import { allDistances, clearCut, longDistances, placeCut, SPAN_BYTES } from "./distances.ts";
import {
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
import { keepFirst, laneSum, ONE, splat, storeBefore } from "./vector.ts";

/** Rows per block: each mean is fetched from memory once for all of them. The host sizes `work` by it. */
const BLOCK: usize = 16;

/** The second pass takes this many bytes of means at a time through the whole block, so that they stay in cache. */
const SLAB_BYTES: usize = 1 << 17;

/** A cut costs the distances to one more record, so it pays only from this many. */
const RECORDS_FOR_CUTS: usize = 12;

/** By row, a record that had a share in the latest call. States move little between calls, so it places a good cut. */
const HINTS = memory.data(4 * 1024, 4);

// @inline
function hintOf(row: usize): usize {
  return HINTS + 4 * (row & 1023);
}

/** For each row of the block, the weight on its state. */
const ON_STATES = memory.data(4 * 16, 4);

/** Turns a row's squared distances into the weights on its means, and returns how many are above 0. */
function weighWide(logits: usize, components: usize, onState: usize): usize {
  weigh(0, logits, false);
  const shares = laneSum(v128.load(SHARES));
  v128.store32_lane(onState, f32x4.div(f32x4.mul(laneSum(v128.load(ON_STATE)), v128.load(STATE_SCALE)), shares), 0);
  return scaleWeights(logits, f32x4.div(v128.load(MEAN_SCALE), shares), components);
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
  const cutting = equalStds && recordCount >= RECORDS_FOR_CUTS && bytes <= SPAN_BYTES;
  if (!perRow) setLevel(splat(levels));
  for (let first: usize = 0; first < rows; first += BLOCK, x += BLOCK * bytes, out += BLOCK * bytes) {
    const taken = min(BLOCK, rows - first);
    for (let r: usize = 0; r < taken; r++) {
      const point = points + r * stride, level = splat(levels, perRow ? first + r : 0);
      stretchRow(point, x + r * bytes, bytes, stretchAt(level));
      clearCut(r);
      if (!cutting) continue;
      if (perRow) setLevel(level);
      const hint = min(load<usize>(hintOf(first + r)), recordCount - 1);
      placeCut(r, point, records + 48 * hint, means + 4 * stride * hint, stride, bytes, logits);
    }
    if (bytes <= SPAN_BYTES) allDistances(logits, points, taken, means, recordCount, stride, bytes);
    else longDistances(logits, sums, points, taken, means, recordCount, stride, bytes, equalStds);
    let live: usize = 0;
    for (let r: usize = 0; r < taken; r++) {
      if (perRow) setLevel(splat(levels, first + r));
      live += weighWide(logits + r * logitBytes, components, ON_STATES + 4 * r);
    }
    const paired: usize = live * 2 > taken * components && recordCount > 1 ? taken & ~1 : 0;
    // The first slab starts from the state's own term, and the last one writes to `out`.
    for (let k: usize = 0; k < components; k += slab) {
      const count = min(slab, components - k), last = k + count == components;
      const weights = logits + 4 * k, slabMeans = means + k * stride;
      const from = k ? totals : x, fromStep = k ? stride : bytes;
      const scales = k ? ONE : ON_STATES, scaleStep: usize = k ? 0 : 4;
      for (let j: usize = 0; paired && j < bytes; j += 64) {
        const direct = last && j + 64 <= bytes, to = (direct ? out : totals) + j, step = direct ? bytes : stride;
        addAll(
          paired,
          to,
          step,
          from + j,
          fromStep,
          scales,
          scaleStep,
          weights,
          logitBytes,
          slabMeans + j,
          stride,
          count,
        );
      }
      for (let r = paired; r < taken; r++) {
        const total = totals + r * stride, liveEnd = listLive(weights + r * logitBytes, slabMeans, count, stride);
        if (cutting && liveEnd > LIVE) store<usize>(hintOf(first + r), (load<usize>(LIVE) - means) / (4 * stride));
        if (liveEnd == LIVE && k > 0 && !last) continue;
        addLive(
          last ? out + r * bytes : total,
          total,
          from + r * fromStep,
          splat(scales + r * scaleStep),
          bytes,
          liveEnd,
        );
      }
    }
    for (let r: usize = 0, row = out; r < taken; r++, row += bytes) {
      for (let j = bytes & ~63; j < bytes; j += 16) {
        storeBefore(row + bytes, row + j, v128.load(totals + r * stride + j));
      }
    }
  }
}
