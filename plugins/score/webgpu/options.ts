import * as z from "zod/mini";
import {
  type Model,
  optional,
  type Prediction,
  predictionOption,
  required,
  shapeOption,
  sizeOf,
  whole,
} from "../../../plugin.ts";

/** What every score that is written for a GPU says about itself. */
export interface GpuScoreOptions {
  /** The shape of one sample. */
  readonly shape: readonly number[];
  /** What the model returns. Required, unless a preset supplies it. */
  readonly prediction?: Prediction;
  /** The shape of each extra input for one sample; `[]` for a label. */
  readonly inputs?: Readonly<Record<string, readonly number[]>>;
  /** Set it when the model takes whole timesteps only. */
  readonly integerTime?: boolean;
  /** The most rows in one call. */
  readonly maxRows?: number;
}

/** The schemas of `GpuScoreOptions`. */
export const gpuScoreFields = {
  shape: required(shapeOption, "The shape of one sample"),
  prediction: optional(predictionOption, "What the model returns"),
  inputs: optional(z.record(z.string(), shapeOption), "The shape of each extra input; [] for a label"),
  integerTime: optional(z.boolean(), "Whether the model takes whole timesteps only"),
  maxRows: optional(whole({ min: 1 }), "The most rows in one call"),
};

/** The part of a model that its options decide. */
export function declared(
  { shape, prediction, inputs = {}, integerTime, maxRows }: GpuScoreOptions,
): Omit<Model, "bind"> {
  return {
    shape,
    prediction,
    integerTime,
    maxRows,
    inputs: Object.fromEntries(Object.entries(inputs).map(([name, axes]) => [name, { size: sizeOf(axes) }])),
    scratchWidth: Math.max(0, ...Object.values(inputs).map((axes) => sizeOf(axes))),
  };
}
