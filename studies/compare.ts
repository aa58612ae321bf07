/** Runs every predictor at every budget, from the same noise, against a fine solution. */
import * as z from "zod/mini";
import { builtins } from "../compose/builtins.ts";
import { InputError } from "../core/errors.ts";
import { list, whole } from "../core/fields.ts";
import type { Level } from "../core/levels.ts";
import { sizeOf } from "../core/limits.ts";
import { parseOptions } from "../core/options.ts";
import type { Predictor, PredictorContext } from "../core/roles.ts";
import type { Sampler } from "../core/sampler.ts";
import { type Attempt, defaultBudgets, failureOf, type PlannedRun, runsOf, tunedRuns } from "./compare/budgets.ts";
import { gridsOf } from "./compare/grids.ts";
import { type Fine, solveFinely, startsLate } from "./compare/reference.ts";
import { distance } from "./fine.ts";
import { choosePredictors, type LeftOut, type NamedPredictor } from "./predictors.ts";
import { beginStudy, type Runner, type StudyOptions } from "./study.ts";

/** What to compare. */
export interface CompareOptions extends StudyOptions {
  /** Types, with options after colons, such as `dpm-solver:order=3`. Default: all. */
  readonly predictors?: readonly string[];
  /** Model calls in a row: evaluations, or rounds for a parallel predictor. */
  readonly budgets?: readonly number[];
  /** Specs that `tune` wrote, by the names to show. Their grids and predictors run on this sampler's model. */
  readonly tuned?: Readonly<Record<string, Readonly<Record<string, unknown>>>>;
}

/** A run that finished. */
export interface Measured extends Attempt {
  readonly status: "measured";
  readonly steps: number;
  /** The median over samples of the root mean square distance from the fine solution. */
  readonly error: number;
  /** The 90th percentile of the same. */
  readonly tailError: number;
  /** False when the fine solution is not known to be nearer the truth than this run is. */
  readonly resolved: boolean;
  readonly evaluations: number;
  readonly rounds: number;
  readonly seconds: number;
  readonly warnings: readonly string[];
}

/** One predictor at one budget. */
export type Row = Measured | Attempt & { readonly status: "refused" | "diverged" | "failed"; readonly reason: string };

/** All that a comparison found. */
export interface Comparison {
  /** How many samples each error is the median of. */
  readonly samples: number;
  /** The shape of one sample. */
  readonly shape: readonly number[];
  /** The seed. */
  readonly seed: number;
  /** The back end that ran. */
  readonly backend: string;
  /** The first level, and the one that errors are measured at. */
  readonly range: readonly [Level, Level];
  /** Whether the spec takes one more step, to clean data, which no row includes. */
  readonly endsClean: boolean;
  /** Whether the spec has a corrector, which no row includes. */
  readonly corrected: boolean;
  /** The budgets of model calls that were tried. */
  readonly budgets: readonly number[];
  /** The fine solution that errors are measured from. */
  readonly fine: Fine;
  /** The predictors that ran. */
  readonly predictors: readonly Omit<NamedPredictor, "predictor">[];
  /** The predictors that did not, and why. */
  readonly leftOut: readonly LeftOut[];
  /** One row for each predictor and budget. */
  readonly rows: readonly Row[];
  /** Reasons to doubt the whole comparison. */
  readonly warnings: readonly string[];
}

/** A fine solution that is further than this share of its own size from its check ranks little. */
const UNSETTLED = 0.05;
const UNSETTLED_WARNING = "The fine solution has not converged, so this comparison says little. The model may be " +
  'unreliable at the first level: try a lower "sigmaMax". Else try larger --budgets, if it has the timesteps.';
const LATE_WARNING = "The spec starts this flow model below pure noise, which leaves an error that no predictor or " +
  'step count removes. Take the default "scheduler", or "timesteps".';
const PROBE_STEPS = 4;
/** The fine solution has this many times the steps of the longest run, and at least this many. */
const [REFINEMENT, LEAST_STEPS] = [8, 256];

const schema = z.looseObject({
  predictors: z.optional(list(z.string(), { min: 1 })),
  budgets: z.optional(list(whole({ min: 1, max: 10_000 }), { min: 1 })),
});

/** Whether a predictor's result depends on Gaussian noise of its own. The run also warms its code up for timing. */
async function injectsNoise(predictor: Predictor, levels: readonly Level[], run: Runner): Promise<boolean> {
  let drew = false;
  const withNoiseTimes = (sign: number): Promise<ArrayLike<number> | undefined> => {
    const cross: Predictor["cross"] = (context, x, window) => {
      const noise: PredictorContext["noise"] = (...address) => {
        drew = true;
        return context.sum([sign, context.noise(...address)]);
      };
      return predictor.cross({ ...context, noise }, x, window);
    };
    const watched: Predictor = { order: predictor.order, cost: (window) => predictor.cost(window), cross };
    // A failure on so coarse a grid proves nothing. One that lasts shows in the predictor's rows.
    return run(levels, watched).then(({ data }) => data, (error) => void failureOf(error));
  };
  const plain = await withNoiseTimes(1);
  if (!drew) return false;
  const mirrored = await withNoiseTimes(-1);
  return !plain || !mirrored || Array.from(plain).some((value, i) => value !== mirrored[i]);
}

/** Throws if it is plain, before the costly fine solution, that no run could be measured against it. */
function refuseEmpty(runs: readonly PlannedRun[], leftOut: readonly LeftOut[]): void {
  const refusals = runs.flatMap(({ predictor, grid }) =>
    "status" in grid && grid.status === "refused" ? [`${predictor}: ${grid.reason}`] : []
  );
  if (refusals.length < runs.length) return;
  const reasons = new Set([...leftOut.map(({ name, reason }) => `${name}: ${reason}`), ...refusals]);
  const remedy = `Choose other --predictors${refusals.length > 0 ? " or --budgets" : ""}.`;
  throw new InputError([`Nothing is left to compare. ${remedy}`, ...reasons].join("\n  "));
}

/**
 * Compares predictors on a sampler's model. A predictor's failure is a row; any other failure rejects.
 *
 * @example
 * ```ts
 * import { gaussianMixture, pipeline } from "@halfstep/diffusion";
 * import { compare } from "@halfstep/diffusion/studies";
 *
 * const sampler = pipeline({ score: gaussianMixture({ means: [[-1, 0], [1, 0]], stds: 0.5 }) });
 * const { rows } = await compare(sampler, { predictors: ["ddim", "unipc"], budgets: [8, 16] });
 * ```
 */
export async function compare(sampler: Sampler, options: CompareOptions = {}): Promise<Comparison> {
  parseOptions(schema, options, "Cannot compare");
  const { plugins = [], predictors, budgets: asked, tuned = {}, onProgress, ...given } = options;
  const study = await beginStudy("compare", sampler, { ...given, samples: given.samples ?? 1 });
  const { plan } = study;
  const samples = given.samples ?? Math.max(8, Math.min(256, 2 ** Math.floor(14 - Math.log2(sizeOf(plan.shape)))));
  const registry = [...builtins, ...plugins];
  const { chosen, leftOut } = choosePredictors(registry, plan.plugins.predictor, predictors);
  const grids = gridsOf(study);
  const budgets = [...new Set(asked ?? defaultBudgets(grids.capacity))].sort((a, b) => a - b);

  let runs = [...chosen.flatMap((by) => runsOf(by, grids, budgets)), ...await tunedRuns(study, tuned, registry, given)];
  const longest = Math.max(...runs.map(({ grid }) => "status" in grid ? 0 : grid.length - 1));
  const steps = Math.min(Math.max(LEAST_STEPS, REFINEMENT * longest), grids.capacity);
  const checks = (startsLate(study) ? 2 : 1.5) * steps + PROBE_STEPS * chosen.length;
  const total = runs.reduce((sum, { effort }) => sum + effort, checks);
  let done = 0;
  const runWorth = (effort?: number): Runner => (levels, predictor, extra) => {
    const [before, worth] = [done, effort ?? levels.length - 1];
    done += worth;
    return study.run(levels, predictor, {
      samples,
      ...extra,
      onProgress: ({ fraction }) => onProgress?.(Math.min(1, (before + worth * fraction) / total)),
    });
  };

  for (const named of chosen) {
    if (!await injectsNoise(named.predictor, grids.ofSteps(Math.min(PROBE_STEPS, grids.capacity)), runWorth())) {
      continue;
    }
    leftOut.push({ name: named.name, reason: "it injects fresh noise, so it has no path to compare with." });
    done += runs.reduce((sum, { by, effort }) => by === named ? sum + effort : sum, 0);
    runs = runs.filter(({ by }) => by !== named);
  }
  refuseEmpty(runs, leftOut);

  const { data, end, fine } = await solveFinely(study, grids.range, steps, runWorth());
  const rows: Row[] = [];
  for (const { by, predictor, budget, grid, effort } of runs) {
    const row = "status" in grid ? grid : await runWorth(effort)(grid, by.predictor).then((result) => {
      const { median: error, tail: tailError } = distance(result.data, by.tuned ? end : data, samples);
      const { evaluations, rounds, seconds, warnings } = result.report;
      const cost = { evaluations, rounds, seconds, warnings };
      return {
        status: "measured" as const,
        steps: grid.length - 1,
        error,
        tailError,
        resolved: error > fine.accuracy,
        ...cost,
      };
    }, failureOf);
    rows.push({ predictor, budget, ...row });
  }
  const least = Math.min(...rows.map((row) => row.status === "measured" ? row.error : Infinity));
  return {
    samples,
    shape: plan.shape,
    seed: given.seed ?? 0,
    backend: plan.backend,
    range: grids.range,
    endsClean: plan.levels.at(-1)! < grids.range[1],
    corrected: plan.plugins.corrector !== undefined,
    budgets,
    fine,
    predictors: [...new Set(runs.map(({ by }) => by))].map(({ predictor: _, ...named }) => named),
    leftOut,
    rows,
    warnings: [
      ...fine.accuracy > UNSETTLED * fine.scale ? [UNSETTLED_WARNING] : [],
      ...(fine.startError ?? 0) > least / 2 ? [LATE_WARNING] : [],
    ],
  };
}
