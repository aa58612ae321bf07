import * as z from "zod/mini";
import {
  type Batch,
  type CorrectorContext,
  defaulted,
  definePlugin,
  LIMITS,
  type Motion,
  type PluginFactory,
  refusePast,
  stepsOption,
  whole,
  type Work,
} from "../../plugin.ts";
import { seriesTerm } from "../predictor/picard_series.ts";
import { correctorStep, type UlmcOptions, ulmcOptions, type UnderdampedStep } from "./underdamped.ts";

/** The options of {@link parallelUlmc}. It takes 3 `steps` by default. */
export interface ParallelUlmcOptions extends UlmcOptions {
  /** The substeps per step, R. Default 16. */
  readonly substeps?: number;
  /** The rounds per step, K. Default 3. */
  readonly iterations?: number;
}

interface Split {
  readonly substep: UnderdampedStep;
  readonly substeps: number;
  readonly iterations: number;
}

/** The relative distance from sequential ULMC, per step, past which a run is warned of. */
const UNCONVERGED = 0.01;

function* step(context: CorrectorContext, split: Split, start: Motion, index: number): Work<Motion> {
  const { iterate, noise, samples, scan, score, slice, stack, sum } = context;
  const { substep: { decay, drift, push, kick, shared, own }, substeps, iterations } = split;
  const kicks = noise("kick", index * substeps, substeps);
  const jolts = sum([shared, kicks], [own, noise("jitter", index * substeps, substeps)]);
  const earlier = (substeps - 1) * samples;
  const atStarts = (first: Batch, ends: Batch): Batch => earlier > 0 ? stack([first, slice(ends, 0, earlier)]) : first;

  /** The phase after each substep. Only the scores are the last round's, so news crosses the whole step at once. */
  const sweep = (s: Batch): Motion => {
    const v = scan(start.v, decay, sum([drift, s], [kick, kicks]));
    return { v, x: scan(start.x, 1, sum([drift, atStarts(start.v, v)], [push, s], [1, jolts])) };
  };
  // Every substep starts at x, so one row per sample serves the first round.
  const { x, v } = yield* iterate(sweep(yield* score(start.x)), iterations - 1, function* (ends) {
    return sweep(yield* score(atStarts(start.x, ends.x)));
  });
  return { x: slice(x, earlier, samples), v: slice(v, earlier, samples) };
}

/**
 * Splits each Langevin step into R substeps and draws their noise once. Each of K rounds evaluates the score at every
 * substep in one batch, then reruns the recurrence of `ulmc` with those scores frozen.
 *
 * The parallel corrector of Gupta, Cai and Chen, with its listing corrected. A step of length h takes K rounds and
 * 1 + R (K - 1) evaluations, and comes within about (L h^2)^K / (2K)! of what `ulmc` gives for the same seed with R times
 * the steps. Choose it over `ulmc` when rounds cost more than evaluations.
 *
 * @example
 * ```ts
 * import { parallelUlmc } from "@halfstep/diffusion";
 * const corrector = parallelUlmc({ steps: 3, substeps: 64, iterations: 5 });
 * ```
 */
export const parallelUlmc: PluginFactory<"corrector", ParallelUlmcOptions> = definePlugin({
  role: "corrector",
  type: "parallel-ulmc",
  summary: "The paper's parallel corrector: many Langevin substeps per round",
  options: z.strictObject({
    ...ulmcOptions,
    steps: defaulted(stepsOption, 3, "The number of steps"),
    substeps: defaulted(stepsOption, 16, "The substeps per step, R"),
    iterations: defaulted(whole({ min: 1, max: 1000 }), 3, "The rounds per step, K"),
  }),
  create(options) {
    const { steps, substeps, iterations } = options;
    refusePast(steps * substeps, LIMITS.steps, "substeps in all", 'Use fewer "steps" or "substeps".');
    return {
      cost: () => ({
        evaluations: steps * (1 + substeps * (iterations - 1)),
        rounds: steps * iterations,
        nodes: substeps,
      }),
      *correct(context, x) {
        const split = { substep: correctorStep(context, options, steps * substeps), substeps, iterations };
        const assumed = options.lipschitz ?? context.lipschitz;
        const h = (options.duration ?? assumed ** -0.5) / steps;
        const curvature = context.attained ? context.lipschitz : assumed;
        // Each round makes one more substep exact, whatever the curvature.
        if (iterations < substeps && seriesTerm(h * Math.sqrt(curvature), 2 * iterations) > UNCONVERGED) {
          context.warn(
            `The corrector "parallel-ulmc" has too few "iterations" (${iterations}) to converge on steps this long. ` +
              'Give it more, or more "steps", or a shorter "duration".',
          );
        }
        const start = { x, v: context.noise("velocity", 0) };
        return (yield* context.iterate(start, steps, (phase, index) => step(context, split, phase, index))).x;
      },
    };
  },
});
