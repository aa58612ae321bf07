// The error bound of each SIMD approximation, against f64. The noise's own are in noise_test.ts.
import type { Unary } from "../../core/backend.ts";
import { UNARY } from "../../cpu/scalar.ts";
import { assert, assertClose, assertEquals } from "../support/assert.ts";
import { BUILDS, computed, seeded, upload, withKernels } from "./support.ts";

const POINTS = 100_001;

/** Evenly spaced points, and magnitudes spread evenly over the exponents down to 1e-12 of the range. */
function grid(range: number): Float32Array {
  return Float32Array.from({ length: 2 * POINTS }, (_, i) => {
    const t = 2 * (i % POINTS) / (POINTS - 1) - 1;
    return range * (i < POINTS ? t : Math.sign(t) * 1e-12 ** Math.abs(t));
  });
}

const BOUNDS: [Unary, range: number, { absolute?: number; relative?: number }][] = [
  ["sigmoid", 20, { absolute: 2e-7 }],
  // Far below zero the sigmoid is e^x, so this is the exponential's relative error.
  ["sigmoid", 2, { relative: 4e-7 }],
  ["sigmoid", 80, { relative: 6e-6 }],
  ["silu", 20, { absolute: 1e-7, relative: 4e-7 }],
  ["tanh", 20, { relative: 6e-7 }],
  ["gelu", 20, { absolute: 4e-7, relative: 2e-7 }],
  ["sin", 4, { absolute: 3e-7 }],
  ["sin", 1e4, { absolute: 3e-7 }],
  ["sin", 1e8, { absolute: 3e-7 }],
];

for (const backend of BUILDS) {
  Deno.test(`${backend.arithmetic}: each function keeps its error bound`, () =>
    withKernels(backend, (k) => {
      for (const [unary, range, bound] of BOUNDS) {
        const x = grid(range);
        const actual = computed(k, x.length, 1, (out) => k.map(out, unary, upload(k, x, 1)));
        assertClose(actual, Float64Array.from(x, UNARY[unary]), bound, `${unary} up to ${range}:`);
      }
    }));

  Deno.test(`${backend.arithmetic}: functions saturate at huge arguments and pass NaN on`, () =>
    withKernels(backend, (k) => {
      const x = Float32Array.of(-3e38, -1e10, -89, 89, 1e10, 3e38);
      const of = (unary: Unary, values: ArrayLike<number>): ArrayLike<number> =>
        computed(k, values.length, 1, (out) => k.map(out, unary, upload(k, values, 1)));
      for (const unary of ["sigmoid", "silu", "tanh", "gelu", "relu"] as const) {
        const expected = Array.from(x, (value) => Math.fround(UNARY[unary](value)));
        assertClose(of(unary, x), expected, { absolute: 1e-8 }, unary);
      }
      assert(Array.from(of("sin", x)).every((value) => Math.abs(value) <= 1));
      for (const unary of Object.keys(UNARY) as Unary[]) assertEquals(of(unary, [NaN])[0], NaN, unary);
    }));

  // Near x = 0, two components at the origin have odds of weight over std, and the slope of the score reveals them.
  Deno.test(`${backend.arithmetic}: the mixture's exponential and logarithm hold over 24 orders of variance`, () =>
    withKernels(backend, (k) => {
      const x = 2 ** -60;
      for (const exponent of seeded(1, 400, 6)) {
        const stds = Float64Array.of(1, 10 ** exponent);
        const logWeights = Float64Array.of(0, Math.log(stds[1]) + exponent / 3);
        const share = 1 / (1 + Math.exp(-exponent / 3));
        const mixture = { width: 1, means: new Float64Array(2), stds, logWeights };
        const score = computed(k, 1, 1, (out) => k.mixture(out, upload(k, [x], 1), 0, mixture, "score"));
        assertClose(score, [-x * (1 - share + share / stds[1] ** 2)], { relative: 3e-6 }, `std ${stds[1]}:`);
      }
    }));
}
