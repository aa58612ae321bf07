import * as z from "zod";
import { definePlugin, dpmSolver, type Pipeline, type Plan } from "../../mod.ts";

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
        const count = process.tabulated ? Math.max(1, Math.min(steps, process.times.max - 1)) : steps;
        const inner = Array.from({ length: count - 1 }, (_, i) => top * (bottom / top) ** ((i + 1) / count));
        return { levels: [...new Set([first, top, ...inner, bottom, last])] };
      },
    }),
  });
  return { scheduler: scheduler(), predictor: dpmSolver({ order: 3 }) };
}
