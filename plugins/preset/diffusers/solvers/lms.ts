import { alphaAt, type Level, type Plugin, stepwise, type Term } from "../../../../plugin.ts";
import { type Estimate, noiseOf } from "../../../predictor/multistep.ts";

const ESTIMATES = 4;

/** The two nodes of Gauss's rule on [0, 1], which integrates a cubic exactly. */
const GAUSS = [0.5 - Math.sqrt(3) / 6, 0.5 + Math.sqrt(3) / 6];

/** The integral over a step of the polynomial that is 1 at `own` and 0 at the other levels. */
function weightOf(own: Level, levels: readonly Level[], from: Level, to: Level): number {
  const [first, second] = GAUSS.map((share) => from + share * (to - from))
    .map((at) => levels.reduce((value, other) => other === own ? value : value * (at - other) / (own - other), 1));
  return (to - from) * (first + second) / 2;
}

/**
 * The linear multistep method of k-diffusion: Adams-Bashforth in sigma, on the last four noise estimates.
 *
 * Order 2, which its first step sets; one evaluation per step.
 */
export const lms: Plugin<"predictor"> = {
  role: "predictor",
  type: "lms",
  options: {},
  ...stepwise<readonly Estimate[]>({
    order: 2,
    cost: 1,
    unfit: (from) => from === Infinity,
    *step(context, { x, from, to, memory = [] }) {
      const history = [{ level: from, value: noiseOf(context, x, yield* context.denoise(x, from), from) }, ...memory];
      const levels = history.map(({ level }) => level);
      const terms = history.map(({ level, value }): Term => [alphaAt(to) * weightOf(level, levels, from, to), value]);
      return { x: context.sum([alphaAt(to) / alphaAt(from), x], ...terms), memory: history.slice(0, ESTIMATES - 1) };
    },
  }),
};
