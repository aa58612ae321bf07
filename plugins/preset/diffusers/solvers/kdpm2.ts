import { alphaAt, ddimTerms, type Plugin, sigmaAt, stepwise, type Term } from "../../../../plugin.ts";
import { noiseOf } from "../../../predictor/multistep.ts";

/**
 * The DPM2 of k-diffusion: the midpoint rule in sigma, with its slope taken at the geometric mean of the step's ends.
 * The `ancestral` form steps past the end, and adds the fresh noise that brings it back.
 *
 * Order 2 (in law, if `ancestral`), two evaluations per step. A step from pure noise or to clean data is a DDIM step.
 */
export function kdpm2({ ancestral }: { readonly ancestral: boolean }): Plugin<"predictor"> {
  return {
    role: "predictor",
    type: ancestral ? "kdpm2-ancestral" : "kdpm2",
    options: {},
    ...stepwise({
      order: 2,
      stochastic: ancestral,
      cost: 2,
      interiorOnly: true,
      *step(context, { x, from, to, index }) {
        const { denoise, noise, snap, sum } = context;
        // The ancestral mean is `to` itself. The nudge has the network told that level's own time, not the grid's
        // rounded one, as in diffusers.
        const [end, mean] = ancestral ? [to * to / from, to * (1 + 1e-8)] : [to, Math.sqrt(from * to)];
        const middle = snap?.(mean) ?? mean;
        const guess = sum(...ddimTerms(x, yield* denoise(x, from), from, middle));
        const slope = noiseOf(context, guess, yield* denoise(guess, middle), middle);
        const terms: Term[] = [[alphaAt(to) / alphaAt(from), x], [alphaAt(to) * (end - from), slope]];
        if (ancestral) terms.push([sigmaAt(to) * Math.sqrt(1 - (to / from) ** 2), noise("diffusion", index)]);
        return sum(...terms);
      },
    }),
  };
}
