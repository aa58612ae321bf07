import * as z from "zod";
import type { Batch, Term } from "../../core/backend/contract.ts";
import { alphaAt, type Level } from "../../core/levels.ts";
import { definePlugin, type PluginFactory } from "../../core/plugin.ts";
import { ddimTerms, stepwise } from "../../core/stepwise.ts";

/** The options of {@link dpmSolver}. */
export interface DpmSolverOptions {
  /** How many denoised estimates a step uses. Default 2. */
  readonly order?: 1 | 2 | 3;
}

interface Estimate {
  readonly level: Level;
  readonly denoised: Batch;
}

/** The integrals of 1, t and t^2 against the weight h e^(-h (1 - t)), for t from 0 to 1. */
function moments(h: number): [number, number, number] {
  const constant = -Math.expm1(-h);
  const linear = h < 1e-3 ? h / 2 - h * h / 6 + h ** 3 / 24 : 1 - constant / h;
  return [constant, linear, h < 1e-3 ? h / 3 - h * h / 12 + h ** 3 / 60 : 1 - 2 * linear / h];
}

/** What the slope and curvature through past estimates, newest first, add to a DDIM step. */
function extrapolation([now, last, oldest]: readonly Estimate[], to: Level): Term[] {
  const h = Math.log(now.level / to);
  const [constant, linear, quadratic] = moments(h).map((moment) => alphaAt(to) * moment);
  const a = Math.log(last.level / now.level) / h;
  if (!oldest) return [[constant / (2 * a), now.denoised], [-constant / (2 * a), last.denoised]];
  // Lagrange's weights for nodes at t = 0, -a and -b.
  const b = Math.log(oldest.level / now.level) / h;
  const [onLast, onOldest] = [(quadratic + b * linear) / (a * (a - b)), (quadratic + a * linear) / (b * (b - a))];
  return [[-onLast - onOldest, now.denoised], [onLast, last.denoised], [onOldest, oldest.denoised]];
}

/**
 * DPM-Solver++ multistep (Lu et al., 2022): extrapolates the denoised estimate in log sigma from earlier steps, and
 * integrates the rest exactly. Order 2 is "DPM++ 2M".
 *
 * Order 1 to 3, one evaluation per step. The default predictor, and the most accurate one on a smooth network. History
 * starts afresh in each window, and a step to clean data has order 1.
 */
export const dpmSolver: PluginFactory<"predictor", DpmSolverOptions> = definePlugin({
  role: "predictor",
  type: "dpm-solver",
  summary: "DPM-Solver++ multistep; order 1 to 3 at one evaluation per step",
  options: z.strictObject({
    order: z.literal([1, 2, 3]).default(2).describe("How many denoised estimates a step uses"),
  }),
  create: ({ order }) =>
    stepwise<readonly Estimate[]>({
      order,
      cost: 1,
      *step({ denoise, sum }, { x, from, to, memory = [] }) {
        const denoised = yield* denoise(x, from);
        if (to === 0) return denoised;
        if (order === 3 && memory.length === 1) {
          // The first step had no slope to use, which would cap the order at 2. This estimate supplies it for free.
          const weight = alphaAt(from) * moments(Math.log(memory[0].level / from))[1];
          x = sum([1, x], [weight, denoised], [-weight, memory[0].denoised]);
        }
        const history = [{ level: from, denoised }, ...memory];
        const next = sum(...ddimTerms(x, denoised, from, to), ...memory.length > 0 ? extrapolation(history, to) : []);
        return { x: next, memory: from === Infinity ? [] : history.slice(0, order - 1) };
      },
    }),
});
