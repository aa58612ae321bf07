/** What the settings of the paper's sequential and parallel theorems share. */
import * as z from "zod/mini";
import {
  defaulted,
  LIMITS,
  type Model,
  number,
  optional,
  ouTime,
  type Process,
  refusePast,
  sizeOf,
} from "../../plugin.ts";

/** The quantities that the theorems are stated in. */
export interface TheoremOptions {
  /** The total variation distance epsilon to aim for. Default 0.1. */
  readonly accuracy?: number;
  /** The score's Lipschitz constant L, at least 1. Default: the model's own curvature on clean data, else 1. */
  readonly lipschitz?: number;
  /** The data's mean squared norm. Default: the model's own, else the dimension. */
  readonly secondMoment?: number;
}

/** The schema of `TheoremOptions`. */
export const theoremOptions: z.ZodMiniType<TheoremOptions & { readonly accuracy: number }, TheoremOptions> = z
  .strictObject(
    {
      accuracy: defaulted(number({ above: 0, below: 1 }), 0.1, "The total variation distance to aim for"),
      lipschitz: optional(number({ above: 0 }), "The score's Lipschitz constant; the model's own, or 1, if left out"),
      secondMoment: optional(number({ min: 0 }), "The data's mean squared norm; the model's own, or d, if left out"),
    },
  );

/** What the settings are worked out from. */
interface Setting {
  readonly d: number;
  readonly L: number;
  /** The corrector's L. Point masses have no finite one, so it is then left to take the curvature at each level. */
  readonly lipschitz: number | undefined;
  /** The first time, T. */
  readonly start: number;
  /** The last time, delta. */
  readonly stop: number;
}

/** The theorems' quantities for a model. T and delta are kept inside a network's table of timesteps. */
export function theoremSetting(
  { accuracy, lipschitz, secondMoment }: TheoremOptions & { readonly accuracy: number },
  { model, process }: { readonly model: Model; readonly process?: Process },
): Setting {
  const d = sizeOf(model.shape);
  const own = model.lipschitz?.(0) ?? 1;
  // The proofs take L to be at least 1, and a smaller constant is also that.
  const L = Math.max(1, lipschitz ?? (own < Infinity ? own : 1));
  const moment = Math.max(d, secondMoment ?? model.secondMoment ?? d);
  const [earliest, latest] = process?.tabulated && !model.exact
    ? [process.times.min, process.times.max].map((time) => ouTime(process.levelAt(time)))
    : [0, Infinity];
  const stop = Math.max(earliest, Math.min(latest / 2, accuracy ** 2 / (L * L * moment)));
  // For an accuracy near 1 the formulas cross, and T would fall below delta.
  const start = Math.min(latest, Math.max(Math.log(moment / accuracy ** 2), 2 * stop));
  return { d, L, lipschitz: (lipschitz ?? own) < Infinity ? L : undefined, start, stop };
}

/** Refuses a theorem's settings that cost too much, before any grid is built. */
export function refuseCost(evaluations: number, steps: number): void {
  const remedy = 'Use a larger "accuracy" or a smaller "lipschitz".';
  refusePast(evaluations, LIMITS.evaluations, "model evaluations per sample", remedy);
  refusePast(steps, LIMITS.steps, "steps", remedy);
}

/** Rounds a count up, without letting rounding error add one to a whole number. */
export function roundUp(count: number): number {
  return Math.max(1, Math.ceil(count * (1 - 1e-12)));
}
