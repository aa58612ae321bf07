// Elementary functions on four lanes. Each polynomial is a minimax fit, with its lowest power first.
import { clamp, demote, madd, magnitude, ONE, splat, swapPairs } from "./vector.ts";

/** 2^f on [-1/2, 1/2]. */
const EXP2 = memory.data<f32>([1, 0.693146978, 0.240222421, 0.0555073374, 0.00967151265, 0.00132647271]);
/** log2(m) / s as a polynomial in s^2, where s = (m - 1) / (m + 1) and m^2 is in [1/2, 2]. */
const LOG2 = memory.data<f32>([2.88539043, 0.961587826, 0.595798113]);
/** sin(pi t) / t and cos(pi t) as polynomials in t^2, for |t| <= 1/2. */
const SIN_PI = memory.data<f32>([3.14159264, -5.16770968, 2.55006973, -0.598242126, 0.077560387]);
const COS_PI = memory.data<f32>([0.999999953, -4.93479286, 4.05841191, -1.33188016, 0.219696799]);
/** tanh(x) / x as a polynomial in x^2, for |x| <= 1/2. */
const TANH = memory.data<f32>([1, -0.333330758, 0.13324907, -0.0529942313, 0.0171512992]);
/** log2 of the Gaussian's upper tail on [0, 6]. */
const LOG2_TAIL = memory.data<f32>([
  -0.999999456,
  -1.15113294,
  -0.458986862,
  -0.0531312553,
  0.00791141254,
  -0.000722871405,
  2.85176124e-5,
]);

/** Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits; the 127 is the exponent's bias. */
const ROUNDER = memory.data<f32>([12582912 + 127]);
const EXPONENT_RANGE = memory.data<f32>([-126, 128]);
const ROOT_HALF = memory.data<f32>([0.70710678]);
const MINUS_LOG2_E = memory.data<f32>([-1.44269504]);
/** ln 2, the least normal number, and infinity. */
const LOG_CONSTANTS = memory.data<f32>([0.693147181, 1.17549435e-38, Infinity]);
const HALVES = memory.data<f32>([-0.5, 0.5]);
const TAIL_END = memory.data<f32>([6]);
const TURNS_PER_RADIAN = memory.data<f64>([0.15915494309189535]);

/** Horner's rule, for a literal degree from 2 to 6. */
// @inline
function polynomial(table: usize, degree: usize, x: v128): v128 {
  let value = splat(table, degree);
  if (degree > 5) value = madd(value, x, splat(table, 5));
  if (degree > 4) value = madd(value, x, splat(table, 4));
  if (degree > 3) value = madd(value, x, splat(table, 3));
  if (degree > 2) value = madd(value, x, splat(table, 2));
  return madd(madd(value, x, splat(table, 1)), x, splat(table, 0));
}

/** 2^t for t from -126 to 128, where it is infinite. Outside that range the result is arbitrary. */
// @inline
export function exp2(t: v128): v128 {
  const rounder = splat(ROUNDER);
  const whole = f32x4.add(t, rounder);
  const fraction = f32x4.sub(t, f32x4.sub(whole, rounder));
  return f32x4.mul(polynomial(EXP2, 5, fraction), i32x4.shl(whole, 23));
}

/** log2 of a positive normal number. The error stays relative near 1, which the noise's small radii need. */
// @inline
export function log2(x: v128): v128 {
  const exponent = i32x4.shr_s(i32x4.sub(x, splat(ROOT_HALF)), 23);
  const mantissa = i32x4.sub(x, i32x4.shl(exponent, 23));
  const one = splat(ONE);
  const s = f32x4.div(f32x4.sub(mantissa, one), f32x4.add(mantissa, one));
  return madd(s, polynomial(LOG2, 2, f32x4.mul(s, s)), f32x4.convert_i32x4_s(exponent));
}

// @inline
export function exp(x: v128): v128 {
  const t = f32x4.mul(f32x4.neg(x), splat(MINUS_LOG2_E));
  return v128.andnot(exp2(clamp(t, EXPONENT_RANGE)), f32x4.lt(t, splat(EXPONENT_RANGE)));
}

/** A subnormal number counts as 0. The square root has the right answers for NaN, infinity and negative numbers. */
// @inline
export function log(x: v128): v128 {
  const infinity = splat(LOG_CONSTANTS, 2);
  const normal = v128.and(f32x4.ge(x, splat(LOG_CONSTANTS, 1)), f32x4.lt(x, infinity));
  const edge = v128.bitselect(f32x4.neg(infinity), f32x4.sqrt(x), f32x4.lt(magnitude(x), splat(LOG_CONSTANTS, 1)));
  return v128.bitselect(f32x4.mul(log2(x), splat(LOG_CONSTANTS)), edge, normal);
}

/** sin(pi t) for |t| <= 1/2. */
// @inline
export function sinPi(t: v128): v128 {
  return f32x4.mul(t, polynomial(SIN_PI, 4, f32x4.mul(t, t)));
}

/** cos(pi t) for |t| <= 1/2. */
// @inline
export function cosPi(t: v128): v128 {
  return polynomial(COS_PI, 4, f32x4.mul(t, t));
}

/** What is left of the two low lanes after removing whole turns, in turns and in f64. */
// @inline
function partTurns(x: v128): v128 {
  const turns = f64x2.mul(f64x2.promote_low_f32x4(x), v128.load64_splat(TURNS_PER_RADIAN));
  return f64x2.sub(turns, f64x2.nearest(turns));
}

/** The argument is reduced in f64, since time features reach thousands of radians. */
// @inline
export function sin(x: v128): v128 {
  const turns = demote(partTurns(x), partTurns(swapPairs(x)));
  const t = f32x4.add(turns, turns);
  const edge = clamp(t, HALVES);
  return sinPi(f32x4.sub(f32x4.add(edge, edge), t));
}

/** numerator / (1 + e^-x). */
// @inline
export function logistic(numerator: v128, x: v128): v128 {
  const power = exp2(clamp(f32x4.mul(x, splat(MINUS_LOG2_E)), EXPONENT_RANGE));
  return f32x4.div(numerator, f32x4.add(power, splat(ONE)));
}

// @inline
export function tanh(x: v128): v128 {
  const one = splat(ONE);
  const far = f32x4.sub(logistic(f32x4.add(one, one), f32x4.add(x, x)), one);
  const near = f32x4.mul(x, polynomial(TANH, 4, f32x4.mul(x, x)));
  return v128.bitselect(near, far, f32x4.lt(magnitude(x), splat(HALVES, 1)));
}

// @inline
export function relu(x: v128): v128 {
  return f32x4.pmax(x, f32x4.splat(0));
}

/** x Phi(x) = relu(x) - |x| Phi(-|x|), which does not cancel on either side. */
// @inline
export function gelu(x: v128): v128 {
  const size = f32x4.pmin(magnitude(x), splat(TAIL_END));
  return f32x4.sub(relu(x), f32x4.mul(size, exp2(polynomial(LOG2_TAIL, 6, size))));
}
