import { compare, type CompareOptions, type Comparison, type Measured } from "../../studies/compare.ts";
import { type Pipeline, pipeline } from "../../mod.ts";
import { assert } from "../support/assert.ts";

/** A small comparison in double precision. */
export function compareOn(roles: Pipeline, options: Partial<CompareOptions> = {}): Promise<Comparison> {
  return compare(pipeline(roles), { samples: 9, backend: "reference", ...options });
}

/** The row of a run that must have finished. */
export function measured({ rows }: Comparison, predictor: string, budget: number | "spec"): Measured {
  const row = rows.find((row) => row.predictor === predictor && row.budget === budget);
  assert(row?.status === "measured", `${predictor} at ${budget}: ${JSON.stringify(row)}`);
  return row;
}
