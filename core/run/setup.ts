/** A diffusion pipeline's choices, and what is doubtful about them. */
import { leapsFromNoise, type Level } from "../levels.ts";
import type { Model } from "../model.ts";
import type { Corrector, Grid, Predictor, Process } from "../roles.ts";
import { formatLevel, windowsOf } from "./grid.ts";
import type { RunRequest } from "./request.ts";

/** A diffusion pipeline with every choice made. */
export interface Diffusion {
  readonly model: Model;
  readonly process: Process;
  readonly grid: Grid;
  readonly predictor: Predictor;
  readonly corrector?: Corrector;
}

/** Below this level a fifth or more of the state is signal, which a start of pure noise lacks. */
const LOW_START = 5;

/** The predictor and the corrector, as a message names them. */
export function solversOf({ predictor, corrector }: Diffusion): string {
  const named = (role: string, plugin: object): string => `the ${role} "${(plugin as { type?: string }).type}"`;
  return named("predictor", predictor) + (corrector ? ` or ${named("corrector", corrector)}` : "");
}

/** A mask that stays under this changes nothing that can be seen. */
const FAINTEST_MASK = 0.02;

/** Warnings for choices that run, but hardly as they were meant to. `first` and `second` are the levels visited first. */
export function setupWarnings(
  { model, process, grid, predictor, corrector }: Diffusion,
  [first, second]: readonly Level[],
  { start, image, mask }: RunRequest,
): string[] {
  const warnings: string[] = [];
  if (mask?.every((value) => value < FAINTEST_MASK)) {
    warnings.push('The "mask" selects nothing, so nothing is painted. Make it white, or 1, where to paint.');
  }
  if (corrector && windowsOf(grid)[0].levels.at(-1) === 0) {
    warnings.push(
      'The corrector never ran: it follows each window, and the only one ends on clean data. Give the scheduler a "window".',
    );
  }
  const magnifies = !model.exact && !model.restrict && (model.prediction === "noise" || model.prediction === "score");
  // The error grows as the signal does, and is taken to matter from about tenfold, which is 4e.
  if (magnifies && leapsFromNoise(first, 4 * second)) {
    warnings.push(
      `The first step starts at sigma ${formatLevel(first)}, where a "${model.prediction}" prediction says almost ` +
        'nothing about the data, and it magnifies the model\'s error. Start lower, or wrap the score in "clipped".',
    );
  }
  // A grid with times of its own is a published one, and its start is not the user's to mend.
  if (!start && !image && !grid.times && first < Math.min(LOW_START, (model.range ?? process.range).max / 3)) {
    warnings.push(
      `The run starts at sigma ${formatLevel(first)}, which is far from pure noise, so its samples are biased. ` +
        'Start higher. If these are a flow model\'s published "sigmas", set "units" to "model".',
    );
  }
  if (model.takesEndTime && model.prediction !== "next" && (predictor.order > 1 || predictor.stochastic || corrector)) {
    warnings.push(
      'The model is told "endTime". If its answer is an average over the step, only plain "ddim" suits it.',
    );
  }
  return warnings;
}
