// The matrix product. Weights come in panels of eight outputs: for each input, that input's eight weights.
//
// Every output starts from its addend and takes in the inputs in order, whichever tile computes it.
import { map } from "./elementwise.ts";
import { madd, splat, storeBefore } from "./vector.ts";

/** Rows per tile. Ten sums, two vectors of weights and an input leave x86's 15 usable registers two to spare. */
const TILE: usize = 5;

// @inline
function addendAt(row: usize, offset: usize): v128 {
  return row ? v128.load(row + offset) : f32x4.splat(0);
}

/** Stores a panel's eight outputs at `column` of a row, or as many as the row has room for. */
function storeEdge(row: usize, column: usize, bytes: usize, low: v128, high: v128): void {
  storeBefore(row + bytes, row + column, low);
  storeBefore(row + bytes, row + column + 16, high);
}

// @inline
function storePanel(at: usize, low: v128, high: v128): void {
  v128.store(at, low);
  v128.store(at, high, 16);
}

/** The addresses of the addend's rows for the tile in hand, or zeroes. */
const ADDENDS = memory.data(4 * 5, 4);

/** Where a tile that overhangs the row's end is put, before the part that fits is copied out. */
const EDGE = memory.data(32 * 5, 16);

/**
 * Five rows if `five`, a literal, and otherwise two to four, one panel at a time. Fewer than four would only wait for
 * their own sums, so the last one is repeated. `inBytes` and `outBytes` are the lengths of a row of `x` and of `out`.
 */
// @inline
function tile(five: bool, rows: usize, out: usize, x: usize, weights: usize, inBytes: usize, outBytes: usize): void {
  const third: usize = five ? 2 : min(2, rows - 1), fourth: usize = five ? 3 : rows - 1;
  const thirdRow = third * inBytes, fourthRow = fourth * inBytes;
  for (let column: usize = 0; column < outBytes; column += 32) {
    let a0 = f32x4.splat(0), a1 = a0, b0 = a0, b1 = a0, c0 = a0, c1 = a0, d0 = a0, d1 = a0, e0 = a0, e1 = a0;
    if (load<usize>(ADDENDS)) {
      a0 = v128.load(load<usize>(ADDENDS, 0) + column), a1 = v128.load(load<usize>(ADDENDS, 0) + column, 16);
      b0 = v128.load(load<usize>(ADDENDS, 4) + column), b1 = v128.load(load<usize>(ADDENDS, 4) + column, 16);
      c0 = v128.load(load<usize>(ADDENDS, 8) + column), c1 = v128.load(load<usize>(ADDENDS, 8) + column, 16);
      d0 = v128.load(load<usize>(ADDENDS, 12) + column), d1 = v128.load(load<usize>(ADDENDS, 12) + column, 16);
    }
    if (five) e0 = addendAt(load<usize>(ADDENDS, 16), column), e1 = addendAt(load<usize>(ADDENDS, 16), column + 16);
    let at = x;
    do {
      const low = v128.load(weights), high = v128.load(weights, 16);
      let input = splat(at);
      a0 = madd(input, low, a0), a1 = madd(input, high, a1);
      input = splat(at + inBytes);
      b0 = madd(input, low, b0), b1 = madd(input, high, b1);
      input = splat(at + thirdRow);
      c0 = madd(input, low, c0), c1 = madd(input, high, c1);
      input = splat(at + fourthRow);
      d0 = madd(input, low, d0), d1 = madd(input, high, d1);
      if (five) {
        input = splat(at + 4 * inBytes);
        e0 = madd(input, low, e0), e1 = madd(input, high, e1);
      }
      weights += 32;
    } while ((at += 4) < x + inBytes);
    const fits = column + 32 <= outBytes;
    const to = fits ? out + column : EDGE, step = fits ? outBytes : 32;
    storePanel(to, a0, a1);
    storePanel(to + step, b0, b1);
    storePanel(to + third * step, c0, c1);
    storePanel(to + fourth * step, d0, d1);
    if (five) storePanel(to + 4 * step, e0, e1);
  }
  for (let r: usize = 0; r < rows && outBytes % 32; r++) {
    storeEdge(out + r * outBytes, outBytes & ~31, outBytes, v128.load(EDGE + 32 * r), v128.load(EDGE + 32 * r, 16));
  }
}

function severalRows(rows: usize, out: usize, x: usize, weights: usize, inBytes: usize, outBytes: usize): void {
  if (rows == TILE) tile(true, TILE, out, x, weights, inBytes, outBytes);
  else tile(false, rows, out, x, weights, inBytes, outBytes);
}

/** One row, four panels at a time. Past the last panel it repeats that one and stores nothing. */
function oneRow(out: usize, x: usize, weights: usize, addend: usize, inBytes: usize, outBytes: usize): void {
  const panel = inBytes * 8;
  const last = weights + (outBytes - 1) / 32 * panel;
  for (let column: usize = 0; column < outBytes; column += 128, weights += 4 * panel) {
    let a0 = addendAt(addend, column), a1 = addendAt(addend, column + 16);
    let b0 = addendAt(addend, column + 32), b1 = addendAt(addend, column + 48);
    let c0 = addendAt(addend, column + 64), c1 = addendAt(addend, column + 80);
    let d0 = addendAt(addend, column + 96), d1 = addendAt(addend, column + 112);
    const second = min(weights + panel, last), third = min(second + panel, last), fourth = min(third + panel, last);
    for (let i: usize = 0, at = x; i < panel; i += 32, at += 4) {
      const input = splat(at);
      a0 = madd(input, v128.load(weights + i), a0), a1 = madd(input, v128.load(weights + i, 16), a1);
      b0 = madd(input, v128.load(second + i), b0), b1 = madd(input, v128.load(second + i, 16), b1);
      c0 = madd(input, v128.load(third + i), c0), c1 = madd(input, v128.load(third + i, 16), c1);
      d0 = madd(input, v128.load(fourth + i), d0), d1 = madd(input, v128.load(fourth + i, 16), d1);
    }
    const fits = column + 128 <= outBytes;
    const to = fits ? out + column : EDGE;
    storePanel(to, a0, a1);
    storePanel(to + 32, b0, b1);
    storePanel(to + 64, c0, c1);
    storePanel(to + 96, d0, d1);
  }
  for (let column = outBytes & ~127; column < outBytes; column += 16) {
    storeBefore(out + outBytes, out + column, v128.load(EDGE + column % 128));
  }
}

/** unary(x W^T + addend). `addend` is 0 or has `addendRows` rows. The function is applied while a tile is in cache. */
export function dense(
  out: usize,
  x: usize,
  weights: usize,
  addend: usize,
  addendRows: usize,
  rows: usize,
  inputs: usize,
  outputs: usize,
  unary: i32,
): void {
  const inBytes = inputs * 4, outBytes = outputs * 4;
  let addendRow: usize = 0;
  while (rows) {
    // The last tiles share their rows out evenly: 13 are 5 + 4 + 4.
    const tiles = (rows + TILE - 1) / TILE, taken = (rows + tiles - 1) / tiles;
    for (let r: usize = 0, at: usize = 0; r < TILE; r++) {
      if (r < taken) {
        at = addend ? addend + addendRow * outBytes : 0;
        if (++addendRow == addendRows) addendRow = 0;
      }
      store<usize>(ADDENDS + 4 * r, at);
    }
    if (taken > 1) severalRows(taken, out, x, weights, inBytes, outBytes);
    else oneRow(out, x, weights, load<usize>(ADDENDS), inBytes, outBytes);
    map(out, out, taken * outputs, unary);
    out += taken * outBytes;
    x += taken * inBytes;
    rows -= taken;
  }
}
