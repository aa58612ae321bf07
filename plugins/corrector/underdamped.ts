/** Underdamped Langevin dynamics, integrated exactly over a step in which the score is frozen. */
import type * as z from "zod/mini";
import {
  type Batch,
  type CorrectorContext,
  defaulted,
  DivergenceError,
  type Motion,
  number,
  optional,
  stepsOption,
  type Toolkit,
} from "../../plugin.ts";

/**
 * The weights of one step, for independent unit noises z1 and z2:
 *
 *     x' = x + drift v + push s + shared z1 + own z2
 *     v' = decay v + drift s + kick z1
 */
export interface UnderdampedStep {
  readonly decay: number;
  readonly drift: number;
  readonly push: number;
  readonly kick: number;
  readonly shared: number;
  readonly own: number;
}

/** The tail of the exponential series for e^-u, from its term of degree `from`. */
function tail(u: number, from: 2 | 3): number {
  let term = from === 2 ? u * u / 2 : -u * u * u / 6;
  let total = 0;
  for (let n = from + 1; total + term !== total; n++) {
    total += term;
    term *= -u / n;
  }
  return total;
}

/** The weights of a step of length `h`. */
export function underdampedStep(friction: number, h: number): UnderdampedStep {
  const u = friction * h;
  const lost = -Math.expm1(-u);
  // The closed forms cancel for a short step, to the point of a negative variance; their series do not.
  const push = u < 0.5 ? tail(u, 2) : u - lost;
  const variance = u < 0.5 ? 4 * tail(u, 3) - tail(2 * u, 3) : 2 * u - 2 * lost - lost * lost;
  const kick = Math.sqrt(lost * (2 - lost));
  const shared = kick > 0 ? lost * lost / kick : 0;
  return {
    decay: Math.exp(-u),
    drift: lost / friction,
    push: push / friction ** 2,
    kick,
    shared: shared / friction,
    own: Math.sqrt(Math.max(0, variance - shared * shared)) / friction,
  };
}

/** Whether steps grow without bound on a Gaussian of this curvature, by Jury's test on the step's 2 by 2 matrix. */
function isUnstable({ decay, drift, push }: UnderdampedStep, curvature: number): boolean {
  const onX = 1 - push * curvature;
  const determinant = onX * decay + drift * drift * curvature;
  return determinant > 1 + 1e-9 || 1 + determinant + onX + decay < 0;
}

/** The options that the Langevin correctors share. */
export interface UlmcOptions {
  /** The curvature L to assume. Default: the model's own at that level, else 1 / sigma^2. */
  readonly lipschitz?: number;
  /** The total time. Default 1 / sqrt(L). */
  readonly duration?: number;
  /** The number of steps. */
  readonly steps?: number;
  /** The friction. Default 2 sqrt(L). */
  readonly friction?: number;
}

/** The schemas of `UlmcOptions`, with a default of 8 steps: fewer add bias. */
export const ulmcOptions: {
  readonly lipschitz: z.ZodMiniOptional<z.ZodMiniNumber<number>>;
  readonly duration: z.ZodMiniOptional<z.ZodMiniNumber<number>>;
  readonly steps: z.ZodMiniDefault<z.ZodMiniNumber<number>>;
  readonly friction: z.ZodMiniOptional<z.ZodMiniNumber<number>>;
} = {
  lipschitz: optional(number({ above: 0 }), "The curvature L; the model's own, or 1 / sigma^2, if left out"),
  duration: optional(number({ above: 0 }), "The total time; 1 / sqrt(L) if left out"),
  steps: defaulted(stepsOption, 8, "The number of steps"),
  friction: optional(number({ above: 0 }), "The friction; 2 sqrt(L) if left out"),
};

/** The weights of each of `count` equal steps. Throws if they are certain to be unstable on this density. */
export function correctorStep(context: CorrectorContext, options: UlmcOptions, count: number): UnderdampedStep {
  const root = Math.sqrt(options.lipschitz ?? context.lipschitz);
  const h = (options.duration ?? 1 / root) / count;
  const step = underdampedStep(options.friction ?? 2 * root, h);
  if (context.attained && isUnstable(step, context.lipschitz)) {
    const [length, curvature, safe] = [h, context.lipschitz, context.lipschitz ** -0.5].map((n) =>
      Number(n.toPrecision(3))
    );
    throw new DivergenceError(
      `A Langevin step of ${length} is unstable where the curvature is ${curvature}, and would diverge. Give the ` +
        `corrector more "steps", a shorter "duration" or a larger "lipschitz", for a step below ${safe}.`,
    );
  }
  return step;
}

/** One step with the score `s` frozen. Its noise is addressed by `index`. */
export function advance(
  { noise, sum }: Toolkit,
  step: UnderdampedStep,
  { x, v }: Motion,
  s: Batch,
  index: number,
): Motion {
  const shared = noise("kick", index);
  return {
    x: sum([1, x], [step.drift, v], [step.push, s], [step.shared, shared], [step.own, noise("jitter", index)]),
    v: sum([step.decay, v], [step.drift, s], [step.kick, shared]),
  };
}
