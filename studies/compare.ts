/** Runs every predictor at every budget, from the same noise, against a fine solution. */
import { InputError } from "../core/errors.ts";
import type { Level } from "../core/levels.ts";
import { sizeOf } from "../core/limits.ts";
import type { PluginFactory } from "../core/plugin.ts";
import type { Predictor, PredictorContext } from "../core/roles.ts";
import type { RunOptions } from "../core/run/request.ts";
import type { Sampler } from "../core/sampler.ts";
import { runAlong, survey, unlisted } from "./grids.ts";
import { chooseEntrants, type Entrant, type LeftOut } from "./predictors.ts";
import { distance, type Fine, fineSteps, type Runner, solveFinely } from "./fine.ts";
import { type Attempt, defaultBudgets, failureOf, type Job, jobsOf } from "./compare/budgets.ts";

/** What to compare. */
export interface CompareOptions extends Pick<RunOptions, "samples" | "seed" | "batch" | "backend" | "conditioning"> {
  /** Every plugin that may be named. */
  readonly registry: readonly PluginFactory[];
  /** Names as `--predictors` takes them. Default: all. */
  readonly predictors?: readonly string[];
  /** Model calls in a row: evaluations, or rounds for a parallel predictor. */
  readonly budgets?: readonly number[];
  readonly signal?: AbortSignal;
  /** Told the share of the work that is done. */
  readonly onProgress?: (fraction: number) => void;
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
  readonly samples: number;
  readonly shape: readonly number[];
  readonly seed: number;
  readonly backend: string;
  /** The first level, and the one that errors are measured at. */
  readonly range: readonly [Level, Level];
  /** Whether the spec takes one more step, to clean data, which no row includes. */
  readonly endsClean: boolean;
  /** Whether the spec has a corrector, which no row includes. */
  readonly corrected: boolean;
  readonly budgets: readonly number[];
  readonly fine: Fine;
  readonly predictors: readonly Omit<Entrant, "predictor">[];
  readonly leftOut: readonly LeftOut[];
  readonly rows: readonly Row[];
  /** Reasons to doubt the whole comparison. */
  readonly warnings: readonly string[];
}

/** A fine solution that is further than this share of its own size from its check ranks little. */
const UNSETTLED = 0.05;
const UNSETTLED_WARNING = "The fine solution has not converged, so this comparison says little. The model may be " +
  'unreliable at the first level: try a lower "sigmaMax". Else try larger --budgets, if it has the timesteps.';
const PROBE_STEPS = 4;
/** Whether a predictor's result depends on Gaussian noise of its own. The run also warms its code up for timing. */
async function injectsNoise({ predictor }: Entrant, levels: readonly Level[], run: Runner): Promise<boolean> {
  let drew = false;
  const withNoiseTimes = (sign: number): Promise<ArrayLike<number> | undefined> => {
    const cross: Predictor["cross"] = (context, x, window) => {
      const noise: PredictorContext["noise"] = (...address) => {
        drew = true;
        return context.sum([sign, context.noise(...address)]);
      };
      return predictor.cross({ ...context, noise }, x, window);
    };
    const watched = unlisted("predictor", { order: predictor.order, cost: (window) => predictor.cost(window), cross });
    // A failure on so coarse a grid proves nothing. One that lasts shows in the predictor's rows.
    return run(levels, watched).then(({ data }) => data, (error) => void failureOf(error));
  };
  const plain = await withNoiseTimes(1);
  if (!drew) return false;
  const mirrored = await withNoiseTimes(-1);
  return !plain || !mirrored || Array.from(plain).some((value, i) => value !== mirrored[i]);
}

/** Throws if it is plain, before the costly fine solution, that no run could be measured against it. */
function refuseEmpty(jobs: readonly Job[], leftOut: readonly LeftOut[]): void {
  const refusals = jobs.flatMap(({ predictor, steps }) =>
    typeof steps !== "number" && steps.status === "refused" ? [`${predictor}: ${steps.reason}`] : []
  );
  if (refusals.length < jobs.length) return;
  const reasons = new Set([...leftOut.map(({ name, reason }) => `${name}: ${reason}`), ...refusals]);
  const remedy = `Choose other --predictors${refusals.length > 0 ? " or --budgets" : ""}.`;
  throw new InputError([`Nothing is left to compare. ${remedy}`, ...reasons].join("\n  "));
}

/** Compares predictors on a sampler's model. A predictor's failure is a row; any other failure rejects. */
export async function compare(sampler: Sampler, options: CompareOptions): Promise<Comparison> {
  if (sampler.spec.target) {
    throw new InputError(
      'compare needs a spec with a "score". A "target" is sampled by a Langevin chain, which uses no predictor and ' +
        "has no path from noise to a sample to measure against.",
    );
  }
  const { registry, predictors, budgets: asked, onProgress, ...given } = options;
  const plan = await sampler.plan({ ...given, samples: given.samples ?? 1 });
  const samples = given.samples ?? Math.max(8, Math.min(256, 2 ** Math.floor(14 - Math.log2(sizeOf(plan.shape)))));
  const shared = { ...given, samples };
  const chosen = chooseEntrants(registry, plan.plugins.predictor, predictors);
  const course = await survey(sampler, plan, shared);
  const range = [course.levels[0], course.levels.at(-1)!] as const;
  const capacity = course.capacity(...range);
  const budgets = [...new Set(asked ?? defaultBudgets(capacity))].sort((a, b) => a - b);

  const jobs = chosen.entrants.flatMap((entrant) => jobsOf(entrant, course, budgets));
  const steps = fineSteps(course, Math.max(...jobs.map((job) => typeof job.steps === "number" ? job.steps : 0)));
  const total = jobs.reduce((sum, job) => sum + job.effort, 1.5 * steps + PROBE_STEPS * chosen.entrants.length);
  let done = 0;
  const runWorth = (effort?: number): Runner => async (levels, predictor, extra) => {
    const [before, worth] = [done, effort ?? levels.length - 1];
    done += worth;
    return await runAlong(sampler, levels, predictor, {
      ...shared,
      ...extra,
      onProgress: ({ fraction }) => onProgress?.(Math.min(1, (before + worth * fraction) / total)),
    });
  };

  const leftOut = [...chosen.leftOut];
  const entrants: Entrant[] = [];
  for (const entrant of chosen.entrants) {
    if (await injectsNoise(entrant, course.grid(Math.min(PROBE_STEPS, capacity)), runWorth())) {
      leftOut.push({ name: entrant.name, reason: "it injects fresh noise, so it has no path to compare with." });
      done += jobs.reduce((sum, job) => job.entrant === entrant ? sum + job.effort : sum, 0);
    } else entrants.push(entrant);
  }
  refuseEmpty(jobs.filter((job) => entrants.includes(job.entrant)), leftOut);

  const { data, fine } = await solveFinely(course, steps, runWorth());
  const rows: Row[] = [];
  for (const entrant of entrants) {
    for (const { predictor, budget, steps, effort } of jobs.filter((job) => job.entrant === entrant)) {
      if (typeof steps !== "number") {
        rows.push({ predictor, budget, ...steps });
        continue;
      }
      const row = await runWorth(effort)(course.grid(steps), entrant.predictor).then((result) => {
        const { median: error, tail: tailError } = distance(result.data, data, samples);
        const { evaluations, rounds, seconds, warnings } = result.report;
        const cost = { evaluations, rounds, seconds, warnings };
        return { status: "measured" as const, steps, error, tailError, resolved: error > fine.accuracy, ...cost };
      }, failureOf);
      rows.push({ predictor, budget, ...row });
    }
  }
  return {
    samples,
    shape: plan.shape,
    seed: given.seed ?? 0,
    backend: plan.backend,
    range,
    endsClean: course.endsClean,
    corrected: plan.plugins.corrector !== undefined,
    budgets,
    fine,
    predictors: chosen.entrants.filter(({ name }) => rows.some((row) => row.predictor === name))
      .map(({ name, entry, own }) => ({ name, entry, own })),
    leftOut,
    rows,
    warnings: fine.accuracy > UNSETTLED * fine.scale ? [UNSETTLED_WARNING] : [],
  };
}
