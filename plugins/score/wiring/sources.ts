/** What a run can tell a model beside the state and the time. */
import * as Effect from "effect/Effect";
import { atRow, type BackendError, type Conditions, type Model, type Ops, type Query } from "../../../plugin.ts";

/** The sources that come from the step: where it ends, its index, the count of steps, and the estimate before it. */
export const STEP_SOURCES = ["endTime", "step", "steps", "previous"] as const;

/** One of `STEP_SOURCES`. */
export type StepSource = typeof STEP_SOURCES[number];

/** What a model that takes these sources needs of a solver. */
export function needsOf(sources: readonly string[]): Pick<Model, "gridOnly" | "selfConditioned" | "takesEndTime"> {
  return {
    gridOnly: sources.includes("step"),
    selfConditioned: sources.includes("previous"),
    takesEndTime: sources.includes("endTime"),
  };
}

/** The sources that `wiring` names, for the rows of a query and under the keys of `wiring`. */
export function stepConditions(
  ops: Ops,
  { x: { rows, width }, levels, previous }: Query,
  wiring: Readonly<Record<string, StepSource>>,
): Effect.Effect<Conditions, BackendError> {
  const index = new Int32Array(rows).map((_, row) => row);
  const conditions = Effect.forEach(Object.entries(wiring), ([name, source]) => {
    if (source === "previous") {
      return Effect.map(ops.read(previous!), (last) => [name, { size: width, table: Float64Array.from(last), index }]);
    }
    const field = ({ endTime: "endTime", step: "index", steps: "count" } as const)[source];
    const table = Float64Array.from(index, (row) => ops.stepAt(atRow(levels, row))[field]);
    return Effect.succeed([name, { size: 1, table, index }]);
  });
  return Effect.map(conditions, Object.fromEntries);
}
