// A mixture of up to eight dimensions, which fit in registers.
import {
  FACTOR_BYTES,
  MEAN,
  MEAN_SCALE,
  ON_STATE,
  POINT,
  setLevel,
  setMixture,
  SHARES,
  STATE_SCALE,
  stretchAt,
  weigh,
} from "./posterior.ts";
import { keepFirst, laneSum, laneSums, madd, splat, storeBefore } from "./vector.ts";

/** x and the estimate, one vector per coordinate, with a row in each lane. */
const STATE = memory.data(16 * 8, 16);
const ESTIMATE = memory.data(16 * 8, 16);

// @inline
function storeTransposed(to: usize, a: v128, b: v128, c: v128, d: v128): void {
  const abLow = f32x4.shuffle(a, b, 0, 4, 1, 5), abHigh = f32x4.shuffle(a, b, 2, 6, 3, 7);
  const cdLow = f32x4.shuffle(c, d, 0, 4, 1, 5), cdHigh = f32x4.shuffle(c, d, 2, 6, 3, 7);
  v128.store(to, f32x4.shuffle(abLow, cdLow, 0, 1, 4, 5));
  v128.store(to + 16, f32x4.shuffle(abLow, cdLow, 2, 3, 6, 7));
  v128.store(to + 32, f32x4.shuffle(abHigh, cdHigh, 0, 1, 4, 5));
  v128.store(to + 48, f32x4.shuffle(abHigh, cdHigh, 2, 3, 6, 7));
}

/** Turns four coordinates of four rows into STATE's layout. Those past the row's end become 0. */
// @inline
function loadQuad(offset: usize, x: usize, bytes: usize): void {
  const at = x + offset, mask = keepFirst(i32x4.splat(-1), min<usize>(bytes - offset, 16));
  const a = v128.and(v128.load(at), mask), b = v128.and(v128.load(at + bytes), mask);
  const c = v128.and(v128.load(at + 2 * bytes), mask), d = v128.and(v128.load(at + 3 * bytes), mask);
  storeTransposed(STATE + 4 * offset, a, b, c, d);
}

/** The reverse, from ESTIMATE. What spills past a row's end is overwritten later. */
// @inline
function storeQuad(offset: usize, out: usize, bytes: usize, end: usize): void {
  const quad = ESTIMATE + 4 * offset, at = out + offset;
  storeTransposed(quad, v128.load(quad), v128.load(quad + 16), v128.load(quad + 32), v128.load(quad + 48));
  storeBefore(end, at, v128.load(quad));
  storeBefore(end, at + bytes, v128.load(quad + 16));
  storeBefore(end, at + 2 * bytes, v128.load(quad + 32));
  storeBefore(end, at + 3 * bytes, v128.load(quad + 48));
}

// @inline
function loadRows(plane: bool, x: usize, bytes: usize): void {
  if (plane) {
    const a = v128.load(x), b = v128.load(x, 16);
    v128.store(STATE, bytes == 8 ? f32x4.shuffle(a, b, 0, 2, 4, 6) : a);
    v128.store(STATE + 16, bytes == 8 ? f32x4.shuffle(a, b, 1, 3, 5, 7) : f32x4.splat(0));
  } else loadQuad(0, x, bytes);
  if (!plane && bytes > 16) loadQuad(16, x, bytes);
}

// @inline
function storeRows(plane: bool, out: usize, bytes: usize, end: usize): void {
  if (!plane && bytes > 16) storeQuad(16, out, bytes, end);
  if (plane) {
    const a = v128.load(ESTIMATE), b = v128.load(ESTIMATE + 16);
    storeBefore(end, out, bytes == 8 ? f32x4.shuffle(a, b, 0, 4, 1, 5) : a);
    if (bytes == 8) storeBefore(end, out + 16, f32x4.shuffle(a, b, 2, 6, 3, 7));
  } else storeQuad(0, out, bytes, end);
}

/** Fills two coordinates of POINT, from `offset` bytes in. */
// @inline
function stretchPair(offset: usize, stretch: v128): void {
  v128.store(POINT + offset, f32x4.mul(v128.load(STATE + offset), stretch));
  v128.store(POINT + offset + 16, f32x4.mul(v128.load(STATE + offset + 16), stretch));
}

/** Fills two coordinates of ESTIMATE, from `offset` bytes in. */
// @inline
function estimatePair(offset: usize, onMean: v128, onState: v128): void {
  const first = f32x4.mul(onState, v128.load(STATE + offset));
  const second = f32x4.mul(onState, v128.load(STATE + offset + 16));
  v128.store(ESTIMATE + offset, madd(onMean, v128.load(MEAN + offset), first));
  v128.store(ESTIMATE + offset + 16, madd(onMean, v128.load(MEAN + offset + 16), second));
}

function weighNarrow(bytes: usize, logits: usize, lanesAreRows: bool): void {
  if (bytes <= 8) weigh(2, logits, lanesAreRows);
  else if (bytes <= 16) weigh(4, logits, lanesAreRows);
  else weigh(8, logits, lanesAreRows);
}

/** Four rows go through each component together. `plane` is a literal, true for one or two dimensions. */
// @inline
function acrossRows(
  plane: bool,
  out: usize,
  x: usize,
  end: usize,
  bytes: usize,
  levels: usize,
  perRow: bool,
  logits: usize,
): void {
  let stretch = stretchAt(splat(levels));
  for (; out < end; out += 4 * bytes, x += 4 * bytes, levels += 16) {
    if (perRow) {
      stretch = stretchAt(v128.load(levels));
      setLevel(v128.load(levels));
    }
    loadRows(plane, x, bytes);
    stretchPair(0, stretch);
    if (!plane) stretchPair(32, stretch);
    if (!plane && bytes > 16) stretchPair(64, stretch), stretchPair(96, stretch);
    // In the plane the work is so short that a call would show.
    if (plane) weigh(2, logits, true);
    else weighNarrow(bytes, logits, true);
    const onMean = f32x4.div(v128.load(MEAN_SCALE), v128.load(SHARES));
    const onState = f32x4.div(f32x4.mul(v128.load(ON_STATE), v128.load(STATE_SCALE)), v128.load(SHARES));
    estimatePair(0, onMean, onState);
    if (!plane) estimatePair(32, onMean, onState);
    if (!plane && bytes > 16) estimatePair(64, onMean, onState), estimatePair(96, onMean, onState);
    storeRows(plane, out, bytes, end);
  }
}

/** One row goes through four components at a time. */
function acrossComponents(out: usize, x: usize, bytes: usize, stretch: v128, logits: usize): void {
  for (let j: usize = 0; j < bytes; j += 4) v128.store(POINT + 4 * j, f32x4.mul(splat(x + j), stretch));
  weighNarrow(bytes, logits, false);
  const shares = laneSum(v128.load(SHARES));
  const onMean = f32x4.div(v128.load(MEAN_SCALE), shares);
  const onState = f32x4.div(f32x4.mul(laneSum(v128.load(ON_STATE)), v128.load(STATE_SCALE)), shares);
  for (let j: usize = 0, at = MEAN; j < bytes; j += 16, at += 64) {
    const mean = laneSums(v128.load(at), v128.load(at, 16), v128.load(at, 32), v128.load(at, 48));
    storeBefore(out + bytes, out + j, madd(onMean, mean, f32x4.mul(onState, v128.load(x + j))));
  }
}

/**
 * The denoised estimate or score. `lanesAreRows` suits few components, and must match the records. `levels` has one
 * entry, or one per row. `work` has 64 bytes per record.
 */
export function narrowMixture(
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
  lanesAreRows: bool,
): void {
  setMixture(records, recordCount, width <= 2 ? 2 : width <= 4 ? 4 : 8, width, equalStds, score, work);
  const logits = work + FACTOR_BYTES * recordCount, bytes = width * 4, end = out + rows * bytes;
  if (!perRow) setLevel(splat(levels));
  if (!lanesAreRows) {
    for (let j = width; j < 8; j++) v128.store(POINT + 16 * j, f32x4.splat(0));
    for (; out < end; out += bytes, x += bytes, levels += perRow ? 4 : 0) {
      if (perRow) setLevel(splat(levels));
      acrossComponents(out, x, bytes, stretchAt(splat(levels)), logits);
    }
  } else if (width <= 2) acrossRows(true, out, x, end, bytes, levels, perRow, logits);
  else acrossRows(false, out, x, end, bytes, levels, perRow, logits);
}
