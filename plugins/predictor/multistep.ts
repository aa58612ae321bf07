/** The exponential integrator that multistep solvers share: a polynomial in log sigma, integrated exactly. */
import * as z from "zod/mini";
import {
  alphaAt,
  type Batch,
  defaulted,
  type Level,
  type Ops,
  sigmaAt,
  type Span,
  type Term,
  whole,
} from "../../plugin.ts";

/** What a model said at one level. */
export interface Estimate {
  readonly level: Level;
  readonly value: Batch;
}

/** The equation being solved: which estimate the polynomial follows, and how much fresh noise comes in. */
export interface Form {
  readonly extrapolate: "denoised" | "noise";
  readonly eta?: number;
}

/** The schema of `Form.extrapolate`. */
export const extrapolateOption: z.ZodMiniDefault<z.ZodMiniEnum<{ denoised: "denoised"; noise: "noise" }>> = defaulted(
  z
    .enum(["denoised", "noise"]),
  "denoised",
  "The estimate that is extrapolated",
);

/** The schema of the `taper` in `orderAt`. */
export const taperOption: z.ZodMiniDefault<z.ZodMiniNumber<number>> = defaulted(
  whole({ min: 0 }),
  0,
  "Over this many last steps, the order falls to 1",
);

/** A step's order: within the last `taper` steps of the grid, it is at most the number of steps that are left. */
export function orderAt({ index, totalSteps }: Span, order: number, taper: number): number {
  const left = totalSteps - index;
  return left <= taper ? Math.min(order, left) : order;
}

/** The noise that a denoised estimate implies. */
export function noiseOf({ sum }: Ops, x: Batch, denoised: Batch, level: Level): Batch {
  return sum([1 / sigmaAt(level), x], [-1 / level, denoised]);
}

/** The integral of t^power against the weight h e^(-h (1 - t)), for t from 0 to 1. */
function moment(h: number, power: number): number {
  if (power === 0) return -Math.expm1(-h);
  if (Math.abs(h) > 1) return 1 - power * moment(h, power - 1) / h;
  // The recurrence cancels in a short step, where the series is quick.
  let total = 0;
  for (let j = 1, term = h / (power + 1); j <= 18; j++, term *= -h / (power + j)) total += term;
  return total;
}

/** The weight in the new state of each power of t, which runs from 0 to 1 over the step, evenly in log sigma. */
export function powerWeights({ extrapolate, eta = 0 }: Form, from: Level, to: Level, degree: number): number[] {
  const h = Math.log(from / to);
  const [scale, rate] = extrapolate === "noise" ? [(1 + eta) * sigmaAt(to), -h] : [alphaAt(to), (1 + eta) * h];
  const weights: number[] = [];
  for (let power = 0; power <= degree; power++) weights.push(scale * moment(rate, power));
  return weights;
}

/** The terms of a step over which the estimate is constant, without the fresh noise. */
export function constantTerms(form: Form, x: Batch, { level: from, value }: Estimate, to: Level): Term[] {
  const kept = form.extrapolate === "noise"
    ? alphaAt(to) / alphaAt(from)
    : sigmaAt(to) / sigmaAt(from) * (to / from) ** (form.eta ?? 0);
  return [[kept, x], [powerWeights(form, from, to, 0)[0], value]];
}

/** What the polynomial through `base` and `others` adds to `constantTerms`, given the weight of each power. */
export function polynomialTerms(
  base: Estimate,
  others: readonly Estimate[],
  to: Level,
  weights: readonly number[],
): Term[] {
  if (others.length === 0) return [];
  const nodes = [base, ...others].map(({ level }) => Math.log(base.level / level) / Math.log(base.level / to));
  const terms = others.map(({ value }, i): [number, Batch] => {
    // The coefficients of Lagrange's polynomial for this node, multiplied out one factor at a time.
    const node = nodes[i + 1];
    const coefficients = [1];
    for (let j = 0; j < nodes.length; j++) {
      if (j === i + 1) continue;
      for (let power = coefficients.push(0) - 1; power >= 0; power--) {
        const lower = power > 0 ? coefficients[power - 1] : 0;
        coefficients[power] = (lower - nodes[j] * coefficients[power]) / (node - nodes[j]);
      }
    }
    return [coefficients.reduce((total, c, power) => total + c * weights[power], 0), value];
  });
  return [[-terms.reduce((total, [weight]) => total + weight, 0), base.value], ...terms];
}
