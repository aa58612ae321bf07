/** The levels that a model has, and grids of any length on them. */
import type { Level } from "../core/levels.ts";
import type { PipelineView, Process } from "../core/roles.ts";

/** The levels that a model can be asked about. */
export interface LevelSpace {
  /** The least that it is meant for. It is 0 if it knows only its grid, whose last step then needs no other. */
  readonly lowest: Level;
  /** The nearest level that it has. */
  snap(level: Level): Level;
  /** The most steps that fit between two noisy levels: finite on whole timesteps. */
  capacity(from: Level, to: Level): number;
  /** This many steps, at most the capacity, with the ends and the spacing of some noisy levels. */
  resample(like: readonly Level[], steps: number): Level[];
  /** The same between two levels, evenly in log sigma. The steps lengthen towards the top, which may be pure noise. */
  spread(from: Level, to: Level, steps: number): Level[];
}

/** The warp of `karras`, whose grids therefore keep their exact form at any number of steps. */
const RHO = 7;

function between(from: Level, to: Level, share: number): Level {
  if (share === 0) return from;
  // From pure noise the levels are even in a flow model's time, level / (1 + level).
  if (from === Infinity) return (1 + to) / share - 1;
  return ((1 - share) * from ** (1 / RHO) + share * to ** (1 / RHO)) ** RHO;
}

/** Another number of values with the same ends and spacing. */
function stretched(values: readonly number[], steps: number, mix: typeof between): number[] {
  return Array.from({ length: steps + 1 }, (_, i) => {
    const position = i * (values.length - 1) / steps;
    return mix(values[Math.floor(position)], values[Math.ceil(position)], position % 1);
  });
}

const linear = (from: number, to: number, share: number): number => from + share * (to - from);

/** This many steps between two levels, evenly in the model's own time. */
export function evenInTime(process: Process, from: Level, to: Level, steps: number): Level[] {
  const times = stretched([process.timeAt(from), process.timeAt(to)], steps, linear);
  return times.map((time) => process.levelAt(time)).with(0, from).with(-1, to);
}

/** The levels of a pipeline's model. */
export function levelSpace({ model, process }: PipelineView): LevelSpace {
  const whole = model.integerTime === true && !model.exact && !model.gridOnly;
  const range = model.range ?? process.range;
  const timestep = (level: Level): number => Math.round(process.timeAt(level));
  const resample = (like: readonly Level[], steps: number): Level[] => {
    // A model that is told only its step's index takes the steps to be even.
    if (model.gridOnly) return evenInTime(process, like[0], like.at(-1)!, steps);
    if (!whole) return stretched(like, steps, between);
    // Timesteps that would coincide are pushed apart, but never past an end.
    const times = stretched(like.map((level) => process.timeAt(level)), steps, linear).map(Math.round);
    const down = Math.sign(times[0] - times[steps]);
    for (let i = steps - 1; i > 0; i--) if (down * (times[i] - times[i + 1]) < 1) times[i] = times[i + 1] + down;
    for (let i = 1; i < steps; i++) if (down * (times[i - 1] - times[i]) < 1) times[i] = times[i - 1] - down;
    return times.map((time) => process.levelAt(time)).with(0, like[0]).with(-1, like.at(-1)!);
  };
  return {
    lowest: model.gridOnly ? 0 : range.min,
    snap: (level) => whole ? process.levelAt(timestep(level)) : level,
    capacity: (from, to) => whole ? Math.abs(timestep(from) - timestep(to)) : Infinity,
    resample,
    spread(from, to, steps): Level[] {
      const knee = Math.min(from, Math.max(range.max, to));
      const warped = stretched([from, to].map((level) => Math.log1p(Math.sqrt(knee / level))), steps, linear);
      return resample(warped.map((value) => knee / Math.expm1(value) ** 2).with(0, from).with(-1, to), steps);
    },
  };
}
