import { InputError } from "../errors.ts";
import type { Level } from "../levels.ts";
import { LIMITS, refusePast } from "../limits.ts";
import type { Model } from "../model.ts";
import type { Grid, Process, Window } from "../roles.ts";

/** A level as messages print it. */
export function formatLevel(level: Level): string {
  return String(Number(level.toPrecision(4)));
}

/** The step that starts at a level, or that the level lies inside. A level that rounding moved counts as the grid's. */
export function stepIndex(levels: readonly Level[], level: Level): number {
  let [low, high] = [0, levels.length - 2];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (levels[middle] >= level * (1 - 1e-9)) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The steps in each window of a grid. */
function windowSizes({ levels, windows = Infinity }: Grid): readonly number[] {
  if (typeof windows !== "number") return windows;
  const steps = levels.length - 1;
  const size = Math.min(windows, steps);
  return Array.from({ length: Math.ceil(steps / size) }, (_, i) => Math.min(size, steps - i * size));
}

/** Throws unless a grid is sound, whatever the model. */
export function checkGrid(grid: Grid): void {
  const { levels, windows = 1, times } = grid;
  const refuse = (fault: string): never => {
    throw new InputError(`The scheduler's grid is unusable: ${fault}.`);
  };
  refusePast(levels.length - 1, LIMITS.steps, "steps", "Take fewer.");
  if (levels.length < 2) refuse("it needs at least two levels");
  const bad = levels.findIndex((level, i) => !(level >= 0) || (i > 0 && !(level < levels[i - 1])));
  if (bad >= 0) {
    refuse(
      `levels must fall strictly and stay at or above 0, but level ${bad} is ${levels[bad]} after ${levels[bad - 1]}`,
    );
  }
  if (![windows].flat().every((size) => Number.isInteger(size) && size >= 1)) refuse("a window needs a whole step");
  if (windowSizes(grid).reduce((a, b) => a + b, 0) !== levels.length - 1) {
    refuse("its windows do not add up to its steps");
  }
  if (times && times.length < levels.length - 1) refuse("it needs one time for each level that a step starts at");
}

/** The function that moves a level to the nearest one that a step starts at. */
export function gridSnapper({ levels }: Grid): (level: Level) => Level {
  return (level) => {
    const index = stepIndex(levels, level);
    const [from, to] = [levels[index], levels[index + 1]];
    const nearer = 2 / (1 + level) > 1 / (1 + from) + 1 / (1 + to);
    return nearer && index < levels.length - 2 ? to : from;
  };
}

type Clock = Pick<Process, "levelAt" | "timeAt" | "times">;

/** A process's clock, negated if it must be so that levels rise with time. */
function risingClock(process: Process): Clock {
  const { min, max } = process.times;
  return process.levelAt(min) < process.levelAt(max) ? process : {
    levelAt: (time) => process.levelAt(0 - time),
    timeAt: (level) => -process.timeAt(level),
    times: { min: -max, max: -min },
  };
}

/** Whether a process is a flow: one that reaches pure noise, and is no table. */
export function isFlow(process: Process): boolean {
  const { min, max } = process.times;
  return !process.tabulated && Math.max(process.levelAt(min), process.levelAt(max)) === Infinity;
}

/** The whole timesteps that have some noise, which are those that a model can be asked about. */
function wholeTimes(clock: Clock): { readonly lowest: number; readonly highest: number } {
  const lowest = Math.ceil(clock.times.min);
  return { lowest: clock.levelAt(lowest) > 0 ? lowest : lowest + 1, highest: Math.floor(clock.times.max) };
}

/** The function that moves a level to that of the nearest whole timestep. */
export function snapper(process: Process): (level: Level) => Level {
  const clock = risingClock(process);
  const { lowest, highest } = wholeTimes(clock);
  return (level) => clock.levelAt(Math.max(lowest, Math.min(highest, Math.round(clock.timeAt(level)))));
}

/** Moves levels onto whole timesteps. Those that would share one are pushed apart, so no step is lost. */
function spread(levels: readonly Level[], process: Process): Level[] {
  const clock = risingClock(process);
  const { lowest, highest } = wholeTimes(clock);
  if (levels.length > highest - lowest + 1) {
    throw new InputError(
      `The scheduler visits ${levels.length} levels, but the model takes whole timesteps and has only ` +
        `${Math.max(0, highest - lowest + 1)}. Take fewer steps, or check the "process".`,
    );
  }
  const times = levels.map((level) => Math.round(clock.timeAt(level)));
  // The first stays put if there is room below it: the last rows of a cosine table are far noisier than their neighbours.
  const top = Math.max(lowest + levels.length - 1, Math.min(highest, times[0]));
  for (let i = times.length - 1; i >= 0; i--) times[i] = Math.max(times[i], (times[i + 1] ?? lowest - 1) + 1);
  for (let i = 0; i < times.length; i++) times[i] = Math.min(times[i], (times[i - 1] ?? top + 1) - 1);
  return times.map((time) => clock.levelAt(time));
}

/** Whether a level could be a table's `end` as it was published: nearly the same, or rounded to the level's decimals. */
function isRoundingOf(level: Level, end: Level): boolean {
  const gap = Math.abs(level / end - 1);
  return gap < 1e-3 || (gap < 0.1 && Number(end.toFixed(`${level}`.split(".")[1]?.length ?? 0)) === level);
}

/** The grid that a network can follow: inside its process's table, and on whole timesteps if it needs them. */
export function fitGrid(grid: Grid, process: Process, model: Model): Grid {
  checkGrid(grid);
  if (model.exact || grid.times) return grid;
  const noisy = grid.levels.filter((level) => level > 0);
  const [top, bottom] = [noisy[0], noisy[noisy.length - 1]];
  const [max, min] = [process.levelAt(process.times.max), process.levelAt(process.times.min)];
  const outside = process.tabulated
    ? (top > max && !isRoundingOf(top, max)) || (bottom < min && !isRoundingOf(bottom, min))
    : !Number.isFinite(process.timeAt(top));
  if (outside) {
    throw new InputError(
      `The scheduler's sigmas run from ${formatLevel(top)} to ${formatLevel(bottom)}, but the process has ` +
        `${formatLevel(max)} to ${formatLevel(min)}. Keep them within that, or end on 0.`,
    );
  }
  return model.integerTime
    ? { ...grid, levels: [...spread(noisy, process), ...grid.levels.slice(noisy.length)] }
    : grid;
}

/** The windows of a grid's last `steps` steps. Steps are numbered as in the whole grid. */
export function windowsOf(grid: Grid, steps: number = grid.levels.length - 1): Window[] {
  const totalSteps = grid.levels.length - 1;
  let end = 0;
  return windowSizes(grid).flatMap((size) => {
    const firstStep = Math.max(end, totalSteps - steps);
    end += size;
    return firstStep < end ? [{ levels: grid.levels.slice(firstStep, end + 1), firstStep, totalSteps }] : [];
  });
}
