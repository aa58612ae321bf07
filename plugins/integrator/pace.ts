/** The options that the integrators share, and how the step and the length follow from them. */
import * as z from "zod/mini";
import {
  type Course,
  defaulted,
  type Landscape,
  LIMITS,
  number,
  optional,
  refusePast,
  stepsOption,
} from "../../plugin.ts";

/** An integrator's step and length, in whitened coordinates: the target is about 1 wide, whatever its units. */
export interface IntegratorOptions {
  /** The length of a step. Default: one that keeps the variance within about 1%. */
  readonly stepSize?: number;
  /** The number of steps. Default: enough of them to forget the start. */
  readonly steps?: number;
  /** The L of Shen and Lee, which divides the force: a step then covers 1 / sqrt(L) as much time. Default 1. */
  readonly lipschitz?: number;
}

/** The schema of `IntegratorOptions`. */
export const integratorOptions: z.ZodMiniType<IntegratorOptions & { readonly lipschitz: number }, IntegratorOptions> = z
  .strictObject({
    stepSize: optional(number({ above: 0 }), "The step, where the target is 1 wide; automatic if left out"),
    steps: optional(stepsOption, "The number of steps; enough to forget the start if left out"),
    lipschitz: defaulted(number({ above: 0 }), 1, "The L that divides the force"),
  });

/** A step may be this many times the advised one, and a run this share of the advised time, without a warning. */
const LEEWAY = { step: 3, time: 0.5 };

/** All of a course but its `step`, for a method that advises steps of time `advised` and takes `calls` in each. */
export function pace(
  options: IntegratorOptions & { readonly lipschitz: number },
  { duration }: Landscape,
  { advised, calls }: { readonly advised: number; readonly calls: number },
): Omit<Course, "step"> {
  const root = Math.sqrt(options.lipschitz);
  // Friction is 2 sqrt(L) per unit of time, and either more or less than 2 slows the chains down.
  const span = duration * root * Math.max(root, 1 / root);
  const automatic = advised * root * Math.min(root, 1 / root);
  const stepSize = options.stepSize ?? automatic;
  const needed = Math.ceil(span / stepSize);
  const steps = options.steps ?? needed;
  refusePast(steps, LIMITS.steps, "steps", 'Use "shen-lee", or a larger "stepSize".');
  const warnings = [];
  if (steps < LEEWAY.time * needed) {
    warnings.push(
      `The chains have not settled: this target needs about ${needed} steps of this size to forget the start, and ` +
        `they took ${steps}. Raise "steps", or leave it out.`,
    );
  }
  if (stepSize > LEEWAY.step * automatic) {
    warnings.push(
      `A "stepSize" of ${Number(stepSize.toPrecision(3))} biases the samples: this target needs about ` +
        `${Number(automatic.toPrecision(2))}. Lower it, or leave it out.`,
    );
  }
  return { stepSize, steps, warnings, cost: { evaluations: calls * steps, rounds: calls * steps } };
}
