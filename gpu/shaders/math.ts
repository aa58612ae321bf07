/**
 * Elementary functions. WGSL promises `sin` only to 2^-11 and `log` near 1 only to 2^-21 absolute, and leaves overflow
 * and NaN to the driver, so samples would differ between vendors far beyond rounding if the built-ins were used bare.
 * It also lets a compiler reorder sums and split an `fma`, so whatever must be exact is done in integers.
 */
import type { Binary, Unary } from "../../core/backend.ts";

/** `precise_log(x)` for a positive, normal x. */
export const LOG = /* wgsl */ `
fn precise_log(x: f32) -> f32 {
  // x = m 2^e with m in [sqrt(1/2), sqrt(2)), and log m = 2 atanh(s).
  let bits = bitcast<i32>(x);
  let e = (bits - 0x3f3504f3) >> 23u;
  let m = bitcast<f32>(bits - (e << 23u));
  let s = (m - 1.0) / (m + 1.0);
  let z = s * s;
  return f32(e) * 0.69314718056 + s * (2.0 + z * (2.0 / 3.0 + z * (2.0 / 5.0 + z * (2.0 / 7.0 + z * (2.0 / 9.0)))));
}`;

/** `turned_sin(quarters, r)` is sin(quarters pi / 2 + r), for |r| <= pi / 4. */
export const TURNED_SIN = /* wgsl */ `
fn turned_sin(quarters: vec4u, r: vec4f) -> vec4f {
  let z = r * r;
  let sine = r + r * z * (-1.0 / 6.0 + z * (1.0 / 120.0 + z * (-1.0 / 5040.0 + z * (1.0 / 362880.0))));
  let cosine = 1.0 + z * (-0.5 + z * (1.0 / 24.0 + z * (-1.0 / 720.0 + z * (1.0 / 40320.0))));
  let value = select(sine, cosine, (quarters & vec4u(1u)) != vec4u());
  return select(value, -value, (quarters & vec4u(2u)) != vec4u());
}`;

/** A compiler may assume that `x != x` is false, and `min` and `max` may drop a NaN; the bits cannot be argued with. */
const IS_NAN = /* wgsl */ `
fn is_nan(x: vec4f) -> vec4<bool> {
  return (bitcast<vec4u>(x) & vec4u(0x7fffffffu)) > vec4u(0x7f800000u);
}`;

const SIGMOID = /* wgsl */ `
fn sigmoid(x: vec4f) -> vec4f {
  let small = exp(-abs(x));
  return select(small, vec4f(1.0), x >= vec4f()) / (1.0 + small);
}`;

/** x / (pi / 2) modulo 4, with 30 bits after the point, for |x| >= 1/2: the reduction of Payne and Hanek. */
const QUARTER_TURNS = /* wgsl */ `
// 32 bits of 2 / pi, which end this many places after the point.
fn two_over_pi(end: u32) -> u32 {
  var words = array(0u, 0xa2f9836eu, 0x4e441529u, 0xfc2757d1u, 0xf534ddc0u, 0xdb629599u, 0x3c439041u);
  let shift = end % 32u;
  return (words[end / 32u] << shift) | ((words[end / 32u + 1u] >> 1u) >> (31u - shift));
}

fn quarter_turns(x: f32) -> u32 {
  // x is a whole number of 24 bits times 2^(scale - 30). The bits of 2 / pi before this window give whole turns.
  let bits = bitcast<u32>(x);
  let whole = (bits & 0x7fffffu) | 0x800000u;
  let scale = max((bits >> 23u) & 0xffu, 120u) - 120u;
  let low = two_over_pi(scale + 32u);
  let cross = (((whole & 0xfffu) * (low >> 12u)) >> 12u) + (((whole >> 12u) * (low & 0xfffu)) >> 12u);
  let turns = whole * two_over_pi(scale) + (((whole >> 12u) * (low >> 12u) + cross) >> 8u);
  return select(turns, 0u - turns, x < 0.0);
}`;

const UNARY_BODIES: Readonly<Record<Unary, string>> = {
  identity: "return x;",
  relu: "return max(x, vec4f());",
  silu: "return x * sigmoid(x);",
  sigmoid: "return sigmoid(x);",
  sqrt: "return sqrt(x);",
  exp: /* wgsl */ `
  // WGSL leaves overflow to the driver, so infinity is written as bits.
  return bitcast<vec4f>(select(bitcast<vec4u>(exp(min(x, vec4f(88.7)))), vec4u(0x7f800000u), x > vec4f(88.7)));`,
  log: /* wgsl */ `
  let value = bitcast<vec4u>(vec4f(precise_log(x.x), precise_log(x.y), precise_log(x.z), precise_log(x.w)));
  // From the bits: infinity stays, a negative number gives NaN, and 0 or a subnormal one minus infinity.
  let bits = bitcast<vec4u>(x);
  let signed = select(select(value, bits, bits == vec4u(0x7f800000u)), vec4u(0x7fc00000u), bits > vec4u(0x7fffffffu));
  return bitcast<vec4f>(select(signed, vec4u(0xff800000u), (bits & vec4u(0x7f800000u)) == vec4u()));`,
  gelu: /* wgsl */ `
  // The Gaussian tail, from formula 7.1.26 of Abramowitz and Stegun: within 1e-7.
  let t = 1.0 / (1.0 + 0.3275911 * 0.70710678119 * abs(x));
  let series = t * (0.254829592 + t * (-0.284496736 + t * (1.421413741 + t * (-1.453152027 + t * 1.061405429))));
  let tail = 0.5 * series * exp(-0.5 * x * x);
  return x * select(tail, 1.0 - tail, x >= vec4f());`,
  tanh: /* wgsl */ `
  // The quotient cancels near 0, where the series takes over.
  let small = exp(-2.0 * abs(x));
  let z = x * x;
  let series = x + x * z * (-1.0 / 3.0 + z * (2.0 / 15.0 + z * (-17.0 / 315.0)));
  return select(sign(x) * (1.0 - small) / (1.0 + small), series, z < vec4f(0.03));`,
  sin: /* wgsl */ `
  // Below pi / 4 there is nothing to reduce, and x keeps its relative precision.
  let turns = vec4u(quarter_turns(x.x), quarter_turns(x.y), quarter_turns(x.z), quarter_turns(x.w));
  let quarters = (turns + vec4u(1u << 29u)) >> vec4u(30u);
  let rest = vec4f(bitcast<vec4i>(turns - (quarters << vec4u(30u)))) * (1.5707963267948966 / 1073741824.0);
  let small = abs(x) < vec4f(0.785);
  return turned_sin(select(quarters, vec4u(), small), select(rest, x, small));`,
};

/** Defines `unary(x: vec4f) -> vec4f`, which passes NaN through. */
export function unarySource(unary: Unary): string {
  return /* wgsl */ `${IS_NAN}${SIGMOID}${TURNED_SIN}${LOG}${unary === "sin" ? QUARTER_TURNS : ""}

fn unary_of_number(x: vec4f) -> vec4f {
  ${UNARY_BODIES[unary]}
}

fn unary(x: vec4f) -> vec4f {
  return select(unary_of_number(x), x, is_nan(x));
}`;
}

const BINARY_VALUES: Readonly<Record<Binary, string>> = {
  add: "left + right",
  multiply: "left * right",
  divide: "left / right",
  min: "min(left, right)",
  max: "max(left, right)",
  less: "vec4f(left < right)",
  greater: "vec4f(left > right)",
  equal: "vec4f(left == right)",
};

/** Defines `binary(left: vec4f, right: vec4f) -> vec4f`, which passes NaN through. */
export function binarySource(binary: Binary): string {
  return /* wgsl */ `${IS_NAN}

fn binary(left: vec4f, right: vec4f) -> vec4f {
  return select(select(${BINARY_VALUES[binary]}, right, is_nan(right)), left, is_nan(left));
}`;
}
