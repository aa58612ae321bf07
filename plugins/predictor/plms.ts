import * as z from "zod/mini";
import {
  alphaAt,
  type Batch,
  ddimTerms,
  defaulted,
  definePlugin,
  functionOption,
  type Level,
  optional,
  type PluginFactory,
  sigmaAt,
  type Span,
  type StepRule,
  stepwise,
  type Term,
  type Work,
} from "../../plugin.ts";

/** The options of {@link plms}. */
export interface PlmsOptions {
  /** How history is gathered: by one `heun` step, the default, or by three `runge-kutta` steps. */
  readonly warmUp?: "heun" | "runge-kutta";
  /** The estimate that is extrapolated. Default `noise`. */
  readonly extrapolate?: "noise" | "v";
  /** In code, the level of a Runge-Kutta step's inner stages. Default: the mean of its ends. */
  readonly midpoint?: (from: Level, to: Level) => Level;
}

/** The weights of one to four estimates, newest first, for even steps. */
const ADAMS_BASHFORTH = [[1], [3 / 2, -1 / 2], [23 / 12, -16 / 12, 5 / 12], [55 / 24, -59 / 24, 37 / 24, -9 / 24]];

const WARM_UPS = {
  "heun": { steps: 1, weights: [1 / 2, 1 / 2] },
  "runge-kutta": { steps: 3, weights: [1 / 6, 1 / 3, 1 / 3, 1 / 6] },
};

/** The levels that a step's arithmetic takes in place of the grid's. The model is still asked at the grid's. */
export interface Detour {
  readonly start?: Level;
  readonly end?: Level;
  /** Where the first stage of a warm-up step ends. */
  readonly firstStage?: Level;
}

/** One step of {@link plms}. */
export function plmsRule(
  { warmUp = "heun", extrapolate = "noise", midpoint = (from, to) => (from + to) / 2 }: PlmsOptions,
  detour?: (span: Span, warming: boolean) => Detour | undefined,
): StepRule<readonly Batch[]> {
  const warm = WARM_UPS[warmUp];
  // The last step has nobody to gather history for, and it may end where the model has no answer.
  const warming = ({ from, position, index, totalSteps }: Span): boolean =>
    from < Infinity && position < warm.steps && index < totalSteps - 1;
  /** The (p, q) for which the denoised estimate is p x + q times the extrapolated one. */
  const mixAt = (level: Level): [number, number] =>
    extrapolate === "v" ? [alphaAt(level), -sigmaAt(level)] : [1 / alphaAt(level), -level];
  return {
    order: extrapolate === "v" ? 1 : 2,
    cost: (span) => warming(span) ? warm.weights.length : 1,
    *step({ denoise, snap, sum }, step) {
      const { x, from, to, memory = [] } = step;
      if (from === Infinity) return sum(...ddimTerms(x, yield* denoise(x, from), from, to));
      function* estimate(state: Batch, level: Level): Work<Batch> {
        const [p, q] = mixAt(level);
        return sum([1 / q, yield* denoise(state, level)], [-p / q, state]);
      }
      const transfer = (estimates: readonly Batch[], weights: readonly number[], start: Level, end: Level): Batch => {
        const [[p, q], onDenoised] = [mixAt(start), alphaAt(end) * (1 - end / start)];
        const terms = estimates.map((value, i): Term => [onDenoised * q * weights[i], value]);
        return sum([sigmaAt(end) / sigmaAt(start) + onDenoised * p, x], ...terms);
      };
      const history = [yield* estimate(x, from), ...memory];
      const kept = history.slice(0, 3);
      const { start = from, end = to, firstStage } = detour?.(step, warming(step)) ?? {};
      if (!warming(step)) {
        return { x: transfer(history, ADAMS_BASHFORTH[history.length - 1], start, end), memory: kept };
      }
      const middle = snap?.(midpoint(from, to)) ?? midpoint(from, to);
      const stages = [history[0]];
      for (const level of warmUp === "heun" ? [to] : [middle, middle, to]) {
        const reached = stages.length === 1 ? firstStage ?? level : level;
        stages.push(yield* estimate(transfer(stages.slice(-1), [1], from, reached), level));
      }
      return { x: transfer(stages, warm.weights, start, end), memory: kept };
    },
  };
}

/**
 * The pseudo linear multistep method of PNDM (Liu et al., 2022): DDIM steps with an Adams-Bashforth blend of the last
 * four noise estimates.
 *
 * Its weights assume even steps in sigma, so its order is 2 on a smooth grid, and 1 when it extrapolates `v`. One
 * evaluation per step, plus 1 or 9 for each window's warm-up. Choose it to match Stable Diffusion 1's samples.
 */
export const plms: PluginFactory<"predictor", PlmsOptions> = definePlugin({
  role: "predictor",
  type: "plms",
  summary: "PNDM's pseudo linear multistep method; order 2 at about one evaluation per step",
  options: z.strictObject({
    warmUp: defaulted(z.enum(["heun", "runge-kutta"]), "heun", "One Heun step, or three Runge-Kutta steps"),
    extrapolate: defaulted(z.enum(["noise", "v"]), "noise", "The estimate that is extrapolated"),
    midpoint: optional(
      functionOption<PlmsOptions["midpoint"]>(),
      "In code, the level of a Runge-Kutta step's inner stages",
    ),
  }),
  create: (options) => stepwise(plmsRule(options)),
});
