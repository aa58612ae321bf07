import * as z from "zod/mini";
import {
  type Batch,
  defaulted,
  definePlugin,
  leapsFromNoise,
  number,
  optional,
  ouTime,
  type PluginFactory,
  type Span,
  stepsOption,
  stepwise,
  whole,
  type Work,
} from "../../plugin.ts";
import { needingNodes, ouNodes } from "./ou_nodes.ts";
import { seriesTerm } from "./picard_series.ts";

/** The options of {@link picard}. */
export interface PicardOptions {
  /** The random midpoints per step, R. Default 8. */
  readonly midpoints?: number;
  /** The rounds that refine the midpoints, K. Default 2. */
  readonly iterations?: number;
  /** A step shorter than this, in Ornstein-Uhlenbeck time, takes its share of `midpoints`. Default: each takes all. */
  readonly fullStep?: number;
}

/**
 * Whether the iteration leaves a step with a relative error that matters, and that is more than its midpoints leave.
 * `stiffness` is L h. The first guess and the closing sum each gain one power of it, as an iteration does.
 */
function stopsShort(stiffness: number, midpoints: number, iterations: number): boolean {
  const ofMidpoints = stiffness ** 2 / Math.sqrt(12 * midpoints ** 3);
  return seriesTerm(stiffness, iterations + 3) > Math.max(1e-4, Math.min(ofMidpoints, 0.05));
}

/**
 * Cuts a step of length h into R cells of length g, draws an offset a_i in each, and refines the states there together:
 *
 *     X_i = e^(a_i) x + (e^(a_i) - 1) s(x, t)
 *     K times:  S_j = s(X_j, t - a_j), in one batch
 *               X_i = e^(a_i) (x + (1 - e^-g) sum over j <= i of e^(-(j-1) g) S_j) + (e^(a_i - i g) - 1) S_i
 *     x' = e^h x + g sum over i of e^(h - a_i) s(X_i, t - a_i)
 *
 * The parallel predictor of Gupta, Cai and Chen. A step takes K + 2 rounds and 1 + R (K + 1) evaluations, and its error
 * falls as R^-1.5. With R = 1 and K = 0 it is `randomized-midpoint`. Choose it for the paper's guarantee, or for a cost
 * that is known in advance; `sliding-picard` takes far fewer rounds.
 *
 * @example
 * ```ts
 * import { picard } from "@halfstep/diffusion";
 * const predictor = picard({ midpoints: 32, iterations: 3 });
 * ```
 */
export const picard: PluginFactory<"predictor", PicardOptions> = definePlugin({
  role: "predictor",
  type: "picard",
  summary: "The paper's parallel predictor: many random midpoints per step, refined together; order 1.5",
  options: z.strictObject({
    midpoints: defaulted(stepsOption, 8, "The random midpoints per step, R"),
    iterations: defaulted(whole({ min: 0, max: 1000 }), 2, "The rounds that refine the midpoints, K"),
    fullStep: optional(
      number({ above: 0 }),
      'A step shorter than this, in Ornstein-Uhlenbeck time, takes its share of "midpoints"; all of them if left out',
    ),
  }),
  create({ midpoints, iterations, fullStep }) {
    const lengthOf = ({ from, to }: Span): number => ouTime(from) - ouTime(to);
    const cellsOf = (span: Span): number =>
      fullStep ? Math.max(1, Math.ceil(midpoints * Math.min(1, lengthOf(span) / fullStep) - 1e-6)) : midpoints;
    return needingNodes(
      "picard",
      stepwise({
        order: 1.5,
        interiorOnly: true,
        unfit: leapsFromNoise,
        cost(span) {
          const nodes = cellsOf(span);
          return { evaluations: 1 + nodes * (iterations + 1), rounds: iterations + 2, nodes };
        },
        *step(context, step) {
          const { iterate, perRow, samples, scan, score, show, slice, sum, uniform, warn, weights } = context;
          const { x, from, to, index } = step;
          const [h, cells] = [lengthOf(step), cellsOf(step)];
          // The integral over the step of L = 1 / sigma^2.
          if (stopsShort(Math.log(from / to), cells, iterations)) {
            warn(
              `The predictor "picard" has too few "iterations" (${iterations}) to converge on steps this long. Give it ` +
                "more, or take more steps.",
            );
          }

          const [g, rows] = [h / cells, cells * samples];
          const shares = uniform("midpoint", index * midpoints, cells);
          for (let r = 0; r < rows; r++) shares[r] = (Math.floor(r / samples) + shares[r]) / cells;
          const { levels, growth, gain } = ouNodes(context, from, to, shares);
          const [onCell, onOwn] = [weights(rows), weights(rows)];
          for (let cell = 0; cell < cells; cell++) {
            const shrink = Math.exp(-(cell + 1) * g);
            onCell.fill(Math.expm1(g) * shrink, cell * samples, (cell + 1) * samples);
            for (let r = cell * samples; r < (cell + 1) * samples; r++) onOwn[r] = growth[r] * shrink - 1;
          }

          // Sums start from zero and not from x, which in f32 would round away part of every small term.
          const zero = sum([0, x]);
          function* refine(nodes: Batch): Work<Batch> {
            if (show) yield* show(nodes, levels);
            const s = yield* score(nodes, levels);
            return sum([growth, x], [growth, scan(zero, 1, sum([onCell, s]))], [onOwn, s]);
          }
          const nodes = yield* iterate(sum([growth, x], [gain, yield* score(x, from)]), iterations, refine);
          if (show) yield* show(nodes, levels);
          const whole = Math.exp(h);
          const terms = sum([perRow(growth, (grown) => g * whole / grown), yield* score(nodes, levels)]);
          return sum([whole, x], [1, slice(scan(zero, 1, terms), rows - samples, samples)]);
        },
      }),
    );
  },
});
