// The noise of core/noise.ts, four counters to a vector.
//
// One Threefry is a long chain of dependent operations. So a chunk of counters goes through each group of rounds
// together, in the first-level cache, and the processor overlaps their chains.
import { cosPi, log2, sinPi } from "./functions.ts";
import { copyRow } from "./rows.ts";
import { permute, SIGN_BIT, splat, storeBefore } from "./vector.ts";

/** Counters per chunk. */
const CHUNK: usize = 512;

/** Vectors of first words and of second words, alternating. */
const WORDS = memory.data(8 * 512 + 32, 16);

const PARITY = 0x1bd11bda;
const ROTATE_16 = memory.data<u32>([0x01000302, 0x05040706, 0x09080b0a, 0x0d0c0f0e], 16);
const ROTATE_24 = memory.data<u32>([0x00030201, 0x04070605, 0x080b0a09, 0x0c0f0e0d], 16);
const HALF = memory.data<f32>([0.5]);
const TWO_TO_MINUS_31 = memory.data<f32>([1.0 / 2147483648.0]);
const TWO_TO_MINUS_32 = memory.data<f32>([1.0 / 4294967296.0]);
const MINUS_TWO_LN_2 = memory.data<f32>([-1.38629436]);

// @inline
function rotate(v: v128, bits: i32): v128 {
  if (bits == 16) return permute(v, v128.load(ROTATE_16));
  if (bits == 24) return permute(v, v128.load(ROTATE_24));
  return v128.or(i32x4.shl(v, bits), i32x4.shr_u(v, 32 - bits));
}

/** Four rounds and the key injection after them, on every counter before `end`. */
// @inline
function group(end: usize, odd: bool, keyA: i32, keyB: i32): void {
  const addA = i32x4.splat(keyA), addB = i32x4.splat(keyB);
  for (let at = WORDS; at < end; at += 32) {
    let a = v128.load(at), b = v128.load(at, 16);
    a = i32x4.add(a, b);
    b = v128.xor(odd ? rotate(b, 13) : rotate(b, 17), a);
    a = i32x4.add(a, b);
    b = v128.xor(odd ? rotate(b, 15) : rotate(b, 29), a);
    a = i32x4.add(a, b);
    b = v128.xor(odd ? rotate(b, 26) : rotate(b, 16), a);
    a = i32x4.add(a, b);
    b = v128.xor(odd ? rotate(b, 6) : rotate(b, 24), a);
    v128.store(at, i32x4.add(a, addA));
    v128.store(at, i32x4.add(b, addB), 16);
  }
}

/** Encrypts `count` counters into WORDS, in row-major order from (sample, pair), with `pairs` of them to a sample. */
function encrypt(key0: i32, key1: i32, sample: u32, pair: u32, pairs: u32, count: usize): void {
  const end = WORDS + 8 * count;
  let a = i32x4.splat(sample + key0), b = i32x4.splat(pair);
  const period = i32x4.splat(pairs), last = i32x4.splat(pairs - 1);
  // Each lane starts one counter after its neighbour.
  for (let lanes = i32x4(0, 1, 1, 1); v128.any_true(lanes); lanes = i32x4.shuffle(lanes, lanes, 0, 0, 1, 2)) {
    b = i32x4.add(b, lanes);
    const wrapped = i32x4.gt_s(b, last);
    a = i32x4.sub(a, wrapped);
    b = v128.andnot(b, wrapped);
  }
  const stepA = i32x4.splat(4 / pairs), stepB = i32x4.splat(4 % pairs), addB = i32x4.splat(key1);
  for (let at = WORDS; at < end; at += 32) {
    v128.store(at, a);
    v128.store(at, i32x4.add(b, addB), 16);
    b = i32x4.add(b, stepB);
    a = i32x4.sub(i32x4.add(a, stepA), i32x4.gt_s(b, last));
    b = i32x4.min_u(b, i32x4.sub(b, period));
  }
  const key2 = key0 ^ key1 ^ PARITY;
  group(end, true, key1, key2 + 1);
  group(end, false, key2, key0 + 2);
  group(end, true, key0, key1 + 3);
  group(end, false, key1, key2 + 4);
  group(end, true, key2, key0 + 5);
}

/** Replaces the first words with Box-Muller's radii. */
function toRadii(count: usize): void {
  for (let at = WORDS; at < WORDS + 8 * count; at += 32) {
    const whole = f32x4.convert_i32x4_s(i32x4.shr_u(v128.load(at), 1));
    const uniform = f32x4.mul(f32x4.add(whole, splat(HALF)), splat(TWO_TO_MINUS_31));
    v128.store(at, f32x4.sqrt(f32x4.mul(log2(uniform), splat(MINUS_TWO_LN_2))));
  }
}

/** Writes Gaussians up to `end` from the radii and second words: both of each pair, or only the first. */
// @inline
function toGaussians(both: bool, out: usize, end: usize): void {
  for (let at = WORDS; out < end; at += 32, out += both ? 32 : 16) {
    // The angle is n + t half turns with |t| <= 1/2. An odd n, where the top two bits differ, flips both signs.
    const word = v128.load(at, 16);
    const part = i32x4.shl(i32x4.shr_u(word, 8), 9);
    const t = f32x4.mul(f32x4.convert_i32x4_s(part), splat(TWO_TO_MINUS_32));
    const radius = v128.xor(v128.load(at), v128.and(v128.xor(word, part), splat(SIGN_BIT)));
    const cosine = f32x4.mul(radius, cosPi(t));
    if (both) {
      const sine = f32x4.mul(radius, sinPi(t));
      storeBefore(end, out, f32x4.shuffle(cosine, sine, 0, 4, 1, 5));
      storeBefore(end, out + 16, f32x4.shuffle(cosine, sine, 2, 6, 3, 7));
    } else storeBefore(end, out, cosine);
  }
}

/** Unit Gaussians for samples from `first` on. A chunk is as many whole rows as fit, or a part of one long row. */
export function noise(out: usize, rows: usize, width: usize, key0: i32, key1: i32, first: u32): void {
  const pairs = (width + 1) / 2;
  const rowsPerChunk = max<usize>(CHUNK / pairs, 1);
  for (let row: usize = 0; row < rows; row += rowsPerChunk) {
    const taken = min(rowsPerChunk, rows - row);
    const rowsEnd = out + 4 * (row + taken) * width;
    for (let pair: usize = 0; pair < pairs; pair += CHUNK) {
      const count = taken * min(CHUNK, pairs - pair);
      encrypt(key0, key1, first + u32(row), u32(pair), u32(pairs), count);
      toRadii(count);
      let to = out + 4 * row * width + 8 * pair;
      if (width == 1) {
        toGaussians(false, to, rowsEnd);
        continue;
      }
      // Rows of odd width drop their last sine, so they are finished in place and then closed up.
      const direct = taken == 1 || width % 2 == 0;
      toGaussians(true, direct ? to : WORDS, direct ? min(to + 8 * count, rowsEnd) : WORDS + 8 * count);
      if (direct) continue;
      for (let from = WORDS; to < rowsEnd; from += 8 * pairs, to += 4 * width) copyRow(rowsEnd, to, from, 4 * width);
    }
  }
}

/** The f64 uniforms of `count` samples from `first` on, rounded up to a multiple of four. */
export function uniform(out: usize, count: usize, key0: i32, key1: i32, first: u32): void {
  // Converting signed words is much cheaper, so each is moved down by 2^31 and back up afterwards.
  const shift = f64x2.splat(2147483648.5), scale = f64x2.splat(1.0 / 4294967296.0);
  for (let done: usize = 0; done < count; done += CHUNK) {
    const taken = min(CHUNK, count - done);
    encrypt(key0, key1, first + u32(done), 0, 1, taken);
    for (let at = WORDS; at < WORDS + 8 * taken; at += 32, out += 32) {
      const low = v128.xor(v128.load(at), splat(SIGN_BIT)), high = i32x4.shuffle(low, low, 2, 3, 0, 1);
      v128.store(out, f64x2.mul(f64x2.add(f64x2.convert_low_i32x4_s(low), shift), scale));
      v128.store(out, f64x2.mul(f64x2.add(f64x2.convert_low_i32x4_s(high), shift), scale), 16);
    }
  }
}
