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
import { laneSum, madd, splat } from "./vector.ts";

/** The coordinates of x itself, one vector each. */
const STATE = memory.data(16 * 8, 16);

function weighNarrow(width: usize, logits: usize, lanesAreRows: bool): void {
  if (width <= 2) weigh(2, logits, lanesAreRows);
  else if (width <= 4) weigh(4, logits, lanesAreRows);
  else weigh(8, logits, lanesAreRows);
}

/**
 * The denoised estimate or score. With `lanesAreRows`, which suits few components, four rows go through each component
 * together; otherwise each row goes through four components at a time. `levels` has one entry, or one per row.
 * `work` has 64 bytes per record.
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
  for (let j = width; j < 8; j++) v128.store(POINT + 16 * j, f32x4.splat(0));
  const logits = work + FACTOR_BYTES * recordCount, bytes = width * 4;
  let stretch = f32x4.splat(0);
  for (let row: usize = 0; row < rows; row += lanesAreRows ? 4 : 1) {
    if (perRow || row == 0) {
      const level = perRow && lanesAreRows ? v128.load(levels + 4 * row) : splat(levels + 4 * row);
      stretch = stretchAt(level);
      setLevel(level);
    }
    // Lanes past the last row point at the last row. Results are stored from lane 3 down, so the right one stays.
    const r0 = row * bytes, last = (rows - 1) * bytes;
    const r1 = min(r0 + bytes, last), r2 = min(r1 + bytes, last), r3 = min(r2 + bytes, last);
    for (let j: usize = 0; j < bytes; j += 4) {
      let state = splat(x + r0 + j);
      if (lanesAreRows) {
        state = v128.load32_lane(x + r1 + j, state, 1);
        state = v128.load32_lane(x + r2 + j, state, 2);
        state = v128.load32_lane(x + r3 + j, state, 3);
      }
      v128.store(STATE + 4 * j, state);
      v128.store(POINT + 4 * j, f32x4.mul(state, stretch));
    }
    weighNarrow(width, logits, lanesAreRows);
    let shares = v128.load(SHARES), onState = v128.load(ON_STATE);
    if (!lanesAreRows) shares = laneSum(shares), onState = laneSum(onState);
    const onMean = f32x4.div(v128.load(MEAN_SCALE), shares);
    onState = f32x4.div(f32x4.mul(onState, v128.load(STATE_SCALE)), shares);
    for (let j: usize = 0; j < bytes; j += 4) {
      let mean = v128.load(MEAN + 4 * j);
      if (!lanesAreRows) mean = laneSum(mean);
      const estimate = madd(onMean, mean, f32x4.mul(onState, v128.load(STATE + 4 * j)));
      if (lanesAreRows) {
        v128.store32_lane(out + r3 + j, estimate, 3);
        v128.store32_lane(out + r2 + j, estimate, 2);
        v128.store32_lane(out + r1 + j, estimate, 1);
      }
      v128.store32_lane(out + r0 + j, estimate, 0);
    }
  }
}
