/** The stretch of levels that every run of a comparison covers, and runs along it. */
import * as z from "zod/mini";
import { InputError } from "../core/errors.ts";
import type { Level } from "../core/levels.ts";
import { definePlugin, type Plugin } from "../core/plugin.ts";
import type { Corrector, Predictor, Process, Scheduler } from "../core/roles.ts";
import type { Plan, Result } from "../core/run/events.ts";
import type { RunOptions } from "../core/run/request.ts";
import type { Sampler } from "../core/sampler.ts";

/** A spec's grid, without its step to clean data. */
export interface Course {
  /** The spec's own noisy levels. There are at least two. */
  readonly levels: readonly Level[];
  /** False when the spec has one noisy level, and `levels` adds the model's lowest to it. */
  readonly complete: boolean;
  /** Whether the spec goes on to clean data. */
  readonly endsClean: boolean;
  /** The least level that the model is meant for. */
  readonly lowest: Level;
  readonly process: Process;
  /** The most steps that fit between two levels: finite for a model that takes whole timesteps. */
  capacity(from: Level, to: Level): number;
  /** A grid of this many steps, at most the capacity, with the ends and spacing of `like`. Default: of `levels`. */
  grid(steps: number, like?: readonly Level[]): Level[];
}

interface Parts {
  readonly scheduler: Scheduler;
  readonly predictor: Predictor;
  readonly corrector: Corrector;
}

/** A plugin that lives for one run. */
export function unlisted<R extends keyof Parts>(role: R, contract: Parts[R]): Plugin<R> {
  const create = (): never => ({ ...contract }) as never;
  return definePlugin({ role, type: "compare", summary: "", options: z.strictObject({}), create })();
}

/** Leaving the role empty would let a preset fill it. */
const NO_CORRECTOR = unlisted("corrector", {
  cost: () => ({ evaluations: 0, rounds: 0 }),
  // deno-lint-ignore require-yield
  *correct(_, x) {
    return x;
  },
});

/** Runs a predictor over some levels, in one window and with no corrector, on the model that `sampler` has loaded. */
export async function runAlong(
  sampler: Sampler,
  levels: readonly Level[] | Scheduler,
  predictor: Plugin<"predictor">,
  options: RunOptions,
): Promise<Result> {
  const scheduler = unlisted("scheduler", "grid" in levels ? levels : { grid: () => ({ levels }) });
  const variant = sampler.with({ scheduler, predictor, corrector: NO_CORRECTOR });
  try {
    return await variant.sample(options);
  } finally {
    await variant.close();
  }
}

/** The warp of `karras`, whose grids therefore keep their exact form at any number of steps. */
const RHO = 7;

function between(from: Level, to: Level, share: number): Level {
  if (share === 0) return from;
  // From pure noise the levels are even in a flow model's time, level / (1 + level).
  if (from === Infinity) return (1 + to) / share - 1;
  return ((1 - share) * from ** (1 / RHO) + share * to ** (1 / RHO)) ** RHO;
}

/** A grid with the same ends and spacing as `levels`, and another number of steps. */
function resample(levels: readonly Level[], steps: number): Level[] {
  return Array.from({ length: steps + 1 }, (_, i) => {
    const position = i * (levels.length - 1) / steps;
    const at = Math.floor(position);
    return between(levels[at], levels[at + 1], position - at);
  });
}

/** The same on whole timesteps. Those that would coincide are pushed apart, but never past an end. */
function resampleWhole(levels: readonly Level[], steps: number, process: Process): Level[] {
  const known = levels.map((level) => process.timeAt(level));
  const times = Array.from({ length: steps + 1 }, (_, i) => {
    const position = i * (known.length - 1) / steps;
    const [above, below] = [known[Math.floor(position)], known[Math.ceil(position)]];
    return Math.round(above + position % 1 * (below - above));
  });
  for (let i = steps - 1; i > 0; i--) times[i] = Math.max(times[i], times[i + 1] + 1);
  for (let i = 1; i < steps; i++) times[i] = Math.min(times[i], times[i - 1] - 1);
  return times.map((time) => process.levelAt(time));
}

/** Finds a spec's course, with a run that never calls the model. It also checks the run's options. */
export async function survey(sampler: Sampler, plan: Plan, options: RunOptions): Promise<Course> {
  let levels = plan.levels.filter((level) => level > 0);
  let found!: { readonly process: Process; readonly lowest: Level };
  let whole = false;
  const scheduler: Scheduler = {
    grid({ process, range }) {
      found = { process, lowest: range.min };
      // A grid that tells the model its own times may leave the process's table, which other grids cannot.
      const [min, max] = [process.times.min, process.times.max].map((time) => process.levelAt(time));
      if (process.tabulated) levels = [...new Set(levels.map((level) => Math.max(min, Math.min(max, level))))];
      if (levels.length === 1 && range.min < levels[0]) levels.push(range.min);
      if (levels.length > 1) return { levels: resample(levels, 1) };
      throw new InputError(
        `The spec's only noisy level, ${levels[0]}, is the model's lowest, so there is no path to compare. Give it ` +
          'a "scheduler" that starts higher.',
      );
    },
  };
  const idle = unlisted("predictor", {
    order: 0,
    cost: () => ({ evaluations: 0, rounds: 0 }),
    // deno-lint-ignore require-yield
    *cross({ snap }, x) {
      whole = snap !== undefined;
      return x;
    },
  });
  await runAlong(sampler, scheduler, idle, options);
  const timestep = (level: Level): number => Math.round(found.process.timeAt(level));
  return {
    ...found,
    levels,
    complete: plan.levels[1] > 0,
    endsClean: plan.levels.at(-1) === 0,
    capacity: (from, to) => whole ? timestep(from) - timestep(to) : Infinity,
    grid: (steps, like = levels) => whole ? resampleWhole(like, steps, found.process) : resample(like, steps),
  };
}
