import * as z from "zod/mini";
import {
  alphaAt,
  defaulted,
  definePlugin,
  type Level,
  number,
  type PluginFactory,
  sigmaAt,
  stepwise,
  type Term,
} from "../../plugin.ts";
import {
  constantTerms,
  type Estimate,
  extrapolateOption,
  type Form,
  noiseOf,
  orderAt,
  polynomialTerms,
  powerWeights,
  taperOption,
} from "./multistep.ts";

/** The options of {@link dpmSolver}. */
export interface DpmSolverOptions {
  /** How many estimates a step uses. Default 2. */
  readonly order?: 1 | 2 | 3;
  /** Fresh noise: 0, the default, solves the ODE, and 1 the reverse SDE ("DPM++ 2M SDE"). */
  readonly eta?: number;
  /** How a step of order 2 weighs its slope: at the `midpoint`, the default, or by the exact integral, `heun`. */
  readonly secondOrder?: "midpoint" | "heun";
  /**
   * `exact`, the default, converges at order 3. `deis` has the same weights but leaves the first step as it was taken,
   * and converges at order 2. `classic`, in wide use, converges at order 2, or 1 with `eta`.
   */
  readonly thirdOrder?: "exact" | "classic" | "deis";
  /** `denoised`, the default, is DPM-Solver++. `noise` is the earlier DPM-Solver. */
  readonly extrapolate?: "denoised" | "noise";
  /** Over this many last steps, the order falls to 1. Default 0. */
  readonly taper?: number;
}

/** The deviation of a step's fresh noise. */
export function freshNoise({ extrapolate, eta = 0 }: Form, from: Level, to: Level): number {
  const share = extrapolate === "noise" ? eta * ((from / to) ** 2 - 1) : 1 - (to / from) ** (2 * eta);
  return sigmaAt(to) * Math.sqrt(share);
}

/**
 * DPM-Solver++ multistep (Lu et al., 2022): extrapolates the denoised estimate in log sigma from earlier steps, and
 * integrates the rest exactly. Order 2 is "DPM++ 2M". On the noise estimate, with `heun` and `deis` weights, it is DEIS
 * (Zhang and Chen, 2023).
 *
 * Order 1 to 3 (with `eta`, up to 2 in law), one evaluation per step. Choose it for a smooth network, or to
 * match other code. History starts afresh in each window, and a step to clean data has order 1.
 */
export const dpmSolver: PluginFactory<"predictor", DpmSolverOptions> = definePlugin({
  role: "predictor",
  type: "dpm-solver",
  summary: "DPM-Solver++ multistep; order 1 to 3 at one evaluation per step",
  options: z.strictObject({
    order: defaulted(z.literal([1, 2, 3]), 2, "How many estimates a step uses"),
    eta: defaulted(number({ min: 0, max: 10 }), 0, "Fresh noise: 0 solves the ODE, and 1 the reverse SDE"),
    secondOrder: defaulted(z.enum(["midpoint", "heun"]), "midpoint", "How a step of order 2 weighs its slope"),
    thirdOrder: defaulted(z.enum(["exact", "classic", "deis"]), "exact", "How a step of order 3 weighs its curvature"),
    extrapolate: extrapolateOption,
    taper: taperOption,
  }),
  create({ order, eta, secondOrder, thirdOrder, extrapolate, taper }) {
    const [exact, classic] = [order === 3 && thirdOrder === "exact", order === 3 && thirdOrder === "classic"];
    const cap = eta > 0 ? (classic ? 1 : 2) : (exact && taper === 0 ? 3 : 2);
    const weightsOf = (form: Form, from: Level, to: Level, degree: number): number[] => {
      const weights = powerWeights(form, from, to, degree);
      if (degree === 1 && secondOrder === "midpoint") weights[1] = weights[0] / 2;
      // The classic weight is half the integral, and its stochastic form is lower again by the new state's alpha.
      if (degree === 2 && classic) weights[2] = weights[2] / 2 - (eta > 0 ? alphaAt(to) : 0);
      return weights;
    };
    return stepwise<readonly Estimate[]>({
      order: Math.min(order, cap),
      stochastic: eta > 0,
      cost: 1,
      *step(context, step) {
        const { x, from, to, index, memory = [] } = step;
        const denoised = yield* context.denoise(x, from);
        if (to === 0) return denoised;
        // At pure noise the noise estimate is the state itself, which says nothing.
        const form: Form = { extrapolate: from === Infinity ? "denoised" : extrapolate, eta };
        const now = {
          level: from,
          value: form.extrapolate === "noise" ? noiseOf(context, x, denoised, from) : denoised,
        };
        let start = x;
        if (exact && memory.length === 1) {
          // The first step had no slope to use, which would cap the order at 2. This estimate supplies it for free.
          const [first] = memory;
          start = context.sum([1, x], ...polynomialTerms(first, [now], from, powerWeights(form, first.level, from, 1)));
        }
        const past = memory.slice(0, orderAt(step, order, taper) - 1);
        const terms: Term[] = [
          ...constantTerms(form, start, now, to),
          ...polynomialTerms(now, past, to, weightsOf(form, from, to, past.length)),
        ];
        if (eta > 0) terms.push([freshNoise(form, from, to), context.noise("diffusion", index)]);
        return { x: context.sum(...terms), memory: from === Infinity ? [] : [now, ...memory].slice(0, order - 1) };
      },
    });
  },
});
