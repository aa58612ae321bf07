import * as z from "zod";
import type { Input } from "../../core/conditioning.ts";
import { type Model, type Prediction, predictionOption } from "../../core/model.ts";
import { shapeOption } from "../../core/options.ts";

/** What every score that is written for a GPU says about itself. */
export interface GpuScoreOptions {
  /** The shape of one sample. */
  readonly shape: readonly number[];
  /** What the score returns. A preset may supply it. */
  readonly prediction?: Prediction;
  /** The conditioning that it takes: the values per row of each input, by name. */
  readonly inputs?: Readonly<Record<string, number>>;
}

/** With the state, the times, the constants, the output and the tables, that is the default limit of eight buffers. */
const MAX_INPUTS = 3;

/** The schemas of `GpuScoreOptions`. */
export const gpuScoreFields = {
  shape: shapeOption,
  prediction: predictionOption.optional(),
  inputs: z.record(z.string(), z.number().int().min(1)).refine(
    (inputs) =>
      Object.keys(inputs).length <= MAX_INPUTS && Object.keys(inputs).every((name) => /^[a-z]\w*$/i.test(name)),
    `must have at most ${MAX_INPUTS} names, each a letter followed by letters, digits or underscores`,
  ).optional(),
};

/** The schema of an option that holds a function. */
export function functionOption<F>(): z.ZodType<F, F> {
  return z.custom<F>((value) => typeof value === "function", "must be a function");
}

/** The part of a model that its options decide. */
export function declared({ shape, prediction, inputs = {} }: GpuScoreOptions): Omit<Model, "bind"> {
  return {
    shape,
    prediction,
    inputs: Object.fromEntries(Object.entries(inputs).map(([name, size]): [string, Input] => [name, { size }])),
    scratchWidth: Math.max(0, ...Object.values(inputs)),
  };
}
