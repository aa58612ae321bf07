// The posterior over a mixture's components, shared by the narrow and the wide kernel.
//
// Distances are taken directly, as |x / alpha - mean|^2. Expanding the square would cancel far from the origin and at
// tiny levels, and the subtraction runs beside the multiply-add on processors with separate adders.
//
// A record is a few vectors: log2 of the weight, std^2, -1, and then the mean's coordinates if the kernel is narrow.
// Its lanes are four components, or one component four times when the lanes of the state are four rows.
import { exp2, log2 } from "./functions.ts";
import { clamp, laneMax, madd, ONE, splat } from "./vector.ts";

/** Within these levels no square leaves f32, and beyond them the result no longer changes. */
const LEVEL_RANGE = memory.data<f32>([1e-15, 1e12]);
const MINUS_HALF_LOG2_E = memory.data<f32>([-0.72134752]);

/** A share below 2^-40 of the largest is exactly 0, so that it can be skipped and never becomes a slow subnormal. */
const LEAST_LOGIT = memory.data<f32>([-40]);

/** The narrow kernel's x / alpha, one vector per coordinate. */
export const POINT = memory.data(16 * 8, 16);

/** What `weigh` adds up over records: the shares, the weights on the state, and the weighted coordinates of means. */
export const SHARES = memory.data(16, 16);
export const ON_STATE = memory.data(16, 16);
export const MEAN = memory.data(16 * 8, 16);

/** What `setLevel` finds: the estimate is (MEAN_SCALE * MEAN + STATE_SCALE * ON_STATE * x) / SHARES. */
export const MEAN_SCALE = memory.data(16, 16);
export const STATE_SCALE = memory.data(16, 16);

let records: usize = 0, recordBytes: usize = 0, recordCount: usize = 0;
let halfWidth: f32 = 0;
let score = false;

/**
 * For each record: the logit's slope in the distance, its offset, and 1 / variance. Equal stds share one entry, and
 * their offsets are the log weights.
 */
let factors: usize = 0, factorStep: usize = 0;
export const FACTOR_BYTES: usize = 48;

/** Names the mixture and quantity for the calls that follow. `work` has room for a factor per record. */
// @inline
export function setMixture(
  packed: usize,
  count: usize,
  coordinates: usize,
  width: usize,
  equalStds: bool,
  wantScore: bool,
  work: usize,
): void {
  records = packed, recordCount = count, recordBytes = coordinates * 16 + 48;
  halfWidth = f32(width) / 2, score = wantScore;
  factors = work, factorStep = equalStds ? 0 : FACTOR_BYTES;
}

/** 1 / alpha. */
// @inline
export function stretchAt(level: v128): v128 {
  const bounded = clamp(level, LEVEL_RANGE);
  return f32x4.sqrt(madd(bounded, bounded, splat(ONE)));
}

/** Works out everything that depends on the level but not on the state. */
export function setLevel(level: v128): void {
  const one = splat(ONE), bounded = clamp(level, LEVEL_RANGE);
  const alpha2 = f32x4.div(one, madd(bounded, bounded, one));
  const sigma2 = f32x4.mul(f32x4.mul(bounded, bounded), alpha2);
  const alpha = f32x4.sqrt(alpha2);
  const slope = f32x4.mul(alpha2, splat(MINUS_HALF_LOG2_E)), power = f32x4.splat(-halfWidth);
  const end = factors + factorStep * recordCount, stride = recordBytes, uneven = factorStep != 0;
  let record = records, at = factors;
  do {
    const variance = madd(alpha2, v128.load(record, 16), sigma2);
    const inverse = f32x4.div(one, variance);
    v128.store(at, f32x4.mul(slope, inverse));
    if (uneven) v128.store(at, madd(power, log2(variance), v128.load(record)), 16);
    v128.store(at, inverse, 32);
    record += stride;
  } while ((at += FACTOR_BYTES) < end);
  // Equal stds give every share the same factors, which are then applied once.
  const common = uneven ? one : v128.load(factors, 32);
  v128.store(MEAN_SCALE, f32x4.mul(score ? alpha : sigma2, common));
  const onState = uneven ? one : f32x4.mul(common, v128.load(records + (score ? 32 : 16)));
  v128.store(STATE_SCALE, score ? onState : f32x4.mul(alpha, onState));
}

/** For equal stds: a squared distance past which no mean has a share, given those to the four means of one record. */
export function distanceWithoutShare(record: usize, distances: v128): f32 {
  const slope = v128.load(factors), best = laneMax(madd(distances, slope, v128.load(record)));
  // No log weight is above 0. The factor leaves room for the rounding of logits of any size.
  return 1.001 * f32x4.extract_lane(f32x4.div(f32x4.add(best, splat(LEAST_LOGIT)), slope), 0);
}

// @inline
export function addSquaredGap(total: v128, a: v128, b: v128): v128 {
  const gap = f32x4.sub(a, b);
  return madd(gap, gap, total);
}

/**
 * Fills SHARES, ON_STATE and MEAN. `coordinates` is a literal 2, 4 or 8, and `logits` is room for a vector per record.
 * With 0 coordinates, `logits` comes in as squared distances and goes out as the weights on the means.
 */
// @inline
export function weigh(coordinates: usize, logits: usize, lanesAreRows: bool): void {
  const end = logits + 16 * recordCount, stride = coordinates * 16 + 48, step = factorStep;
  const y0 = v128.load(POINT, 0), y1 = v128.load(POINT, 16), y2 = v128.load(POINT, 32), y3 = v128.load(POINT, 48);
  const y4 = v128.load(POINT, 64), y5 = v128.load(POINT, 80), y6 = v128.load(POINT, 96), y7 = v128.load(POINT, 112);
  let top = f32x4.splat(-Infinity);
  const offsetStep = step ? step : stride;
  let at = logits, record = records, factor = factors, offset = step ? factors + 16 : records;
  do {
    let distance: v128;
    if (coordinates == 0) distance = v128.load(at);
    else {
      const gap = f32x4.sub(y0, v128.load(record, 48));
      distance = addSquaredGap(f32x4.mul(gap, gap), y1, v128.load(record, 64));
    }
    if (coordinates > 2) {
      distance = addSquaredGap(addSquaredGap(distance, y2, v128.load(record, 80)), y3, v128.load(record, 96));
    }
    if (coordinates > 4) {
      distance = addSquaredGap(addSquaredGap(distance, y4, v128.load(record, 112)), y5, v128.load(record, 128));
      distance = addSquaredGap(addSquaredGap(distance, y6, v128.load(record, 144)), y7, v128.load(record, 160));
    }
    const logit = madd(distance, v128.load(factor), v128.load(offset));
    v128.store(at, logit);
    top = f32x4.pmax(top, logit);
    record += stride, factor += step, offset += offsetStep;
  } while ((at += 16) < end);
  if (!lanesAreRows) top = laneMax(top);

  const stateField: usize = score ? 32 : 16;
  let shares = f32x4.splat(0), onState = shares;
  let m0 = shares, m1 = shares, m2 = shares, m3 = shares, m4 = shares, m5 = shares, m6 = shares, m7 = shares;
  at = logits, record = records, factor = factors;
  do {
    const logit = f32x4.sub(v128.load(at), top);
    const share = v128.andnot(exp2(logit), f32x4.lt(logit, splat(LEAST_LOGIT)));
    let weight = share;
    shares = f32x4.add(shares, share);
    if (step) {
      weight = f32x4.mul(share, v128.load(factor, 32));
      onState = madd(weight, v128.load(record + stateField), onState);
    }
    if (coordinates == 0) v128.store(at, weight);
    else m0 = madd(weight, v128.load(record, 48), m0), m1 = madd(weight, v128.load(record, 64), m1);
    if (coordinates > 2) m2 = madd(weight, v128.load(record, 80), m2), m3 = madd(weight, v128.load(record, 96), m3);
    if (coordinates > 4) {
      m4 = madd(weight, v128.load(record, 112), m4), m5 = madd(weight, v128.load(record, 128), m5);
      m6 = madd(weight, v128.load(record, 144), m6), m7 = madd(weight, v128.load(record, 160), m7);
    }
    record += stride, factor += step;
  } while ((at += 16) < end);
  v128.store(SHARES, shares), v128.store(ON_STATE, step ? onState : shares);
  if (coordinates > 0) v128.store(MEAN, m0, 0), v128.store(MEAN, m1, 16);
  if (coordinates > 2) v128.store(MEAN, m2, 32), v128.store(MEAN, m3, 48);
  if (coordinates > 4) {
    v128.store(MEAN, m4, 64), v128.store(MEAN, m5, 80), v128.store(MEAN, m6, 96), v128.store(MEAN, m7, 112);
  }
}
