import * as z from "zod/mini";
import { list, optional, type Prediction, predictionOption, shapeOption } from "../../../plugin.ts";

/** How to feed a network, where its inputs and outputs leave that unclear. */
export interface SignatureOptions {
  /** What the network returns. A preset may supply it. */
  readonly prediction?: Prediction;
  /**
   * The source of each input: `state`, `time`, `endTime`, `step`, `steps`, `previous`, or the name of some conditioning.
   * A list joins its sources along the channel axis. An input that is left out is the state or the time where that is
   * clear, and otherwise conditioning under its own name.
   */
  readonly wiring?: Readonly<Record<string, string | readonly string[]>>;
  /** The inputs that have no batch axis. Their conditioning is given at the graph's own rank. */
  readonly unbatched?: readonly string[];
  /** The input that takes the noisy samples. */
  readonly input?: string;
  /** The input that takes the time. */
  readonly timeInput?: string;
  /** The output that holds the prediction. */
  readonly output?: string;
  /** The shape of one sample in runs that give none, where the network leaves an axis free. */
  readonly shape?: readonly number[];
  /** Fixes the shape per sample of conditioning that has a free axis, which can then be given as a flat list. */
  readonly inputShapes?: Readonly<Record<string, readonly number[]>>;
  /** Set it for a floating-point time that the model truncates. An integer input implies it. */
  readonly integerTime?: boolean;
}

const source = z.string().check(z.minLength(1));

/** The schemas of options that may all be left out. */
export type FieldSchemas<Options> = {
  [Key in keyof Options]-?: z.ZodMiniOptional<z.ZodMiniType<NonNullable<Options[Key]>, NonNullable<Options[Key]>>>;
};

/** The schemas of `SignatureOptions`. */
export const wiringFields: FieldSchemas<SignatureOptions> = {
  prediction: optional(predictionOption, "What the network returns"),
  wiring: optional(
    z.record(z.string(), z.union([source, list(source, { min: 1, max: 64 })])),
    "Each input's source: state, time, endTime, step, steps, previous, a conditioning name, or a list to join",
  ),
  unbatched: optional(list(z.string()), "The inputs that have no batch axis"),
  shape: optional(shapeOption, "The shape of one sample, where an axis is free and the run gives none"),
  input: optional(z.string(), "The input that takes the noisy samples"),
  timeInput: optional(z.string(), "The input that takes the time"),
  output: optional(z.string(), "The output that holds the prediction"),
  inputShapes: optional(
    z.record(z.string(), shapeOption),
    "Fixes the shape per sample of conditioning with a free axis",
  ),
  integerTime: optional(z.boolean(), "Whether a floating-point time must be a whole timestep"),
};
