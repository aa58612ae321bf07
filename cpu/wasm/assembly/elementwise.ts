// Kernels that treat a batch as one flat array.
import { exp, gelu, log, logistic, relu, sin, tanh } from "./functions.ts";
import { demote, keepFirst, magnitude, ONE, splat, storeBefore, swapNeighbours, swapPairs } from "./vector.ts";

// The host numbers the functions in the same order.
enum Unary {
  Identity,
  Relu,
  Silu,
  Gelu,
  Tanh,
  Sigmoid,
  Sin,
  Sqrt,
  Exp,
  Log,
}

enum Binary {
  Add,
  Multiply,
  Divide,
  Min,
  Max,
  Less,
  Greater,
  Equal,
}

// @inline
function mapWith(unary: Unary, out: usize, x: usize, end: usize): void {
  for (; out < end; out += 16, x += 16) {
    let v = v128.load(x);
    if (unary == Unary.Relu) v = relu(v);
    if (unary == Unary.Silu) v = logistic(v, v);
    if (unary == Unary.Gelu) v = gelu(v);
    if (unary == Unary.Tanh) v = tanh(v);
    if (unary == Unary.Sigmoid) v = logistic(splat(ONE), v);
    if (unary == Unary.Sin) v = sin(v);
    if (unary == Unary.Sqrt) v = f32x4.sqrt(v);
    if (unary == Unary.Exp) v = exp(v);
    if (unary == Unary.Log) v = log(v);
    storeBefore(end, out, v);
  }
}

/** A function of each of `count` values. `out` may be `x`. */
export function map(out: usize, x: usize, count: usize, unary: Unary): void {
  const end = out + 4 * count;
  if (unary == Unary.Relu) mapWith(Unary.Relu, out, x, end);
  else if (unary == Unary.Silu) mapWith(Unary.Silu, out, x, end);
  else if (unary == Unary.Gelu) mapWith(Unary.Gelu, out, x, end);
  else if (unary == Unary.Tanh) mapWith(Unary.Tanh, out, x, end);
  else if (unary == Unary.Sigmoid) mapWith(Unary.Sigmoid, out, x, end);
  else if (unary == Unary.Sin) mapWith(Unary.Sin, out, x, end);
  else if (unary == Unary.Sqrt) mapWith(Unary.Sqrt, out, x, end);
  else if (unary == Unary.Exp) mapWith(Unary.Exp, out, x, end);
  else if (unary == Unary.Log) mapWith(Unary.Log, out, x, end);
  else if (out != x) memory.copy(out, x, 4 * count);
}

/** 1 where a comparison holds, else 0. Where neither order holds there is a NaN, and all bits are set, which is one too. */
// @inline
function compare(binary: Binary, a: v128, b: v128): v128 {
  const holds = binary == Binary.Less ? f32x4.lt(a, b) : binary == Binary.Greater ? f32x4.gt(a, b) : f32x4.eq(a, b);
  return v128.or(v128.and(holds, splat(ONE)), v128.not(v128.or(f32x4.lt(a, b), f32x4.ge(a, b))));
}

/** A function of each pair of values. Where `b` is 0, `constant` stands in for it. */
export function zip(out: usize, a: usize, b: usize, constant: f32, count: usize, binary: Binary): void {
  const end = out + 4 * count;
  let right = f32x4.splat(constant);
  for (let i: usize = 0; out + i < end; i += 16) {
    let v = v128.load(a + i);
    if (b) right = v128.load(b + i);
    if (binary == Binary.Add) v = f32x4.add(v, right);
    else if (binary == Binary.Multiply) v = f32x4.mul(v, right);
    else if (binary == Binary.Divide) v = f32x4.div(v, right);
    else if (binary == Binary.Min) v = f32x4.min(v, right);
    else if (binary == Binary.Max) v = f32x4.max(v, right);
    else v = compare(binary, v, right);
    storeBefore(end, out + i, v);
  }
}

/** The largest magnitude, or NaN if there is one: as integers, magnitudes keep their order and NaN comes last. */
export function largestMagnitude(x: usize, count: usize): f32 {
  const end = x + 4 * count;
  let top = i32x4.splat(0);
  for (; x + 64 <= end; x += 64) {
    const low = i32x4.max_s(magnitude(v128.load(x)), magnitude(v128.load(x, 16)));
    const high = i32x4.max_s(magnitude(v128.load(x, 32)), magnitude(v128.load(x, 48)));
    top = i32x4.max_s(top, i32x4.max_s(low, high));
  }
  for (; x < end; x += 16) top = i32x4.max_s(top, magnitude(keepFirst(v128.load(x), min(end - x, 16))));
  top = i32x4.max_s(top, swapPairs(top));
  return f32x4.extract_lane(i32x4.max_s(top, swapNeighbours(top)), 0);
}

/** Rounds `count` f64 values to f32 in place, eight at a time. */
export function toSingles(values: usize, count: usize): void {
  const end = values + 8 * count;
  for (let from = values, to = values; from < end; from += 64, to += 32) {
    v128.store(to, demote(v128.load(from), v128.load(from, 16)));
    v128.store(to, demote(v128.load(from, 32), v128.load(from, 48)), 16);
  }
}
