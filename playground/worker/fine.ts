import * as z from "zod";
import { definePlugin, dpmSolver, type Level, type Pipeline, type Plan, type Process } from "../../mod.ts";

const LEAST_STEPS = 256;
const REFINEMENT = 4;

/** What settles a fine solution. Two runs with the same span share one. */
export interface Span {
  readonly first: number;
  readonly last: number;
  readonly steps: number;
}

/** The span of the fine solution that a run is measured against: the same ends, in many more steps. */
export function spanOf({ levels, steps }: Plan): Span {
  return { first: levels[0], last: levels.at(-1)!, steps: Math.max(LEAST_STEPS, REFINEMENT * steps) };
}

/**
 * The whole timesteps strictly between two levels: those nearest to `wanted`, or all if they are fewer. No two may
 * coincide, or the library would push them apart and so move the first level.
 */
function onTable(wanted: readonly Level[], process: Process, top: Level, bottom: Level): Level[] {
  const timestep = (level: Level): number => Math.round(process.timeAt(level));
  const [high, low] = [timestep(top), timestep(bottom)];
  const times = high - low > wanted.length ? wanted.map(timestep) : wanted.map((_, i) => high - 1 - i);
  return [...new Set(times)].filter((time) => time > low && time < high).map((time) => process.levelAt(time));
}

/** Third-order DPM-Solver++, on levels evenly spaced in log sigma. Pure noise and clean data are one more step each. */
export function fineRoles({ first, last, steps }: Span): Pipeline {
  const scheduler = definePlugin({
    role: "scheduler",
    type: "fine",
    summary: "The grid of the fine solution",
    options: z.strictObject({}),
    create: () => ({
      grid({ process, range }) {
        const top = Number.isFinite(first) ? first : Math.max(range.max, 2 * last);
        const bottom = last > 0 ? last : Math.min(range.min, top / 2);
        const even = Array.from({ length: steps - 1 }, (_, i) => top * (bottom / top) ** ((i + 1) / steps));
        const inner = process.tabulated ? onTable(even, process, top, bottom) : even;
        return { levels: [...new Set([first, top, ...inner, bottom, last])] };
      },
    }),
  });
  return { scheduler: scheduler(), predictor: dpmSolver({ order: 3 }) };
}
