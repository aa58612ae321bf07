import { alphaAt, type Batch, type Plugin, stepwise } from "../../../../plugin.ts";
import { type DpmSolverOptions, freshNoise } from "../../../predictor/dpm_solver.ts";
import { constantTerms, type Estimate, noiseOf, polynomialTerms, powerWeights } from "../../../predictor/multistep.ts";

/** The options of {@link singleStep}. */
export interface SingleStepOptions
  extends Required<Pick<DpmSolverOptions, "order" | "eta" | "secondOrder" | "extrapolate">> {
  /** Takes the grid's last step alone. */
  readonly lowerLast: boolean;
}

/** The group of steps that is under way: its first state, and its estimates with the oldest first. */
interface Group {
  readonly start: Batch;
  readonly estimates: readonly Estimate[];
}

/**
 * Single-step DPM-Solver (Lu et al., 2022). The grid's steps go in groups of `order`. Each of them starts again from the
 * group's first state, with one estimate more, so a group is one Runge-Kutta step whose stages lie on the grid.
 *
 * Order 1 to 3, one evaluation per step. With `eta`, each stage draws its noise afresh, as in diffusers.
 */
export function singleStep(options: SingleStepOptions): Plugin<"predictor"> {
  const { order, eta, secondOrder, extrapolate, lowerLast } = options;
  const form = { extrapolate, eta };
  return {
    role: "predictor",
    type: "dpm-single-step",
    options: { ...options },
    ...stepwise<Group>({
      order: eta > 0 ? 1 : Math.min(order, lowerLast ? 2 : 3),
      stochastic: eta > 0,
      cost: 1,
      interiorOnly: true,
      *step(context, { x, from, to, index, totalSteps, memory }) {
        const denoised = yield* context.denoise(x, from);
        const now = { level: from, value: extrapolate === "noise" ? noiseOf(context, x, denoised, from) : denoised };
        const alone = index % order === 0 || (lowerLast && index === totalSteps - 1);
        const group = memory && !alone
          ? { start: memory.start, estimates: [...memory.estimates, now] }
          : { start: x, estimates: [now] };
        const [base, ...later] = group.estimates;
        const weights = powerWeights(form, base.level, to, later.length);
        if (secondOrder === "midpoint" && later.length === 1) weights[1] = weights[0] / 2;
        // diffusers' stochastic form has one sign wrong in the curvature's weight, which comes to this.
        if (eta > 0 && later.length === 2) weights[2] -= 2 * alphaAt(to);
        const terms = [
          ...constantTerms(form, group.start, base, to),
          ...polynomialTerms(base, secondOrder === "midpoint" ? later.slice(-1) : later, to, weights),
        ];
        if (eta > 0) {
          terms.push([
            freshNoise(form, base.level, to),
            context.noise("diffusion", index, 1, { from: base.level, to }),
          ]);
        }
        return { x: context.sum(...terms), memory: group };
      },
    }),
  };
}
