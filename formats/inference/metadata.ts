import * as z from "zod/mini";
import { list, number, whole } from "../../core/fields.ts";
import { type Prediction, predictionOption } from "../../core/model.ts";

/** An input or output in a model's metadata. A free axis is -1. */
export interface TensorMetadata {
  readonly name: string;
  readonly datatype: string;
  readonly shape: readonly number[];
  /** Not in the protocol, but some servers say it. Triton says it in the model's configuration. */
  readonly optional?: boolean;
  /** Not in the protocol: what `halfstep serve` adds. A default is its values, joined by commas. */
  readonly parameters?: { readonly min?: number; readonly max?: number; readonly default?: string };
}

/** A model's metadata. */
export interface ModelMetadata {
  readonly inputs: readonly TensorMetadata[];
  readonly outputs: readonly TensorMetadata[];
  /** Not in the protocol: what `halfstep serve` adds, so that a client samples as the server itself would. */
  readonly parameters?: {
    readonly prediction?: Prediction;
    readonly max_rows?: number;
    readonly sigma_min?: number;
    readonly sigma_max?: number;
  };
}

// Other servers put what they like in "parameters", so what does not fit is dropped and not refused.
const tensors = z.pipe(
  z.nullish(z.array(z.object({
    name: z.string(),
    datatype: z.string(),
    shape: list(whole({ min: -1 }), { max: 9 }),
    optional: z.catch(z.optional(z.boolean()), undefined),
    parameters: z.catch(
      z.optional(z.partial(z.object({ min: z.number(), max: z.number(), default: z.string() }))),
      undefined,
    ),
  }))),
  z.transform((listed) => listed ?? []),
);

/** The schema of `ModelMetadata`. */
export const metadataSchema: z.ZodMiniType<ModelMetadata> = z.object({
  name: z.string(),
  inputs: tensors,
  outputs: tensors,
  parameters: z.catch(
    z.optional(z.partial(z.object({
      prediction: predictionOption,
      max_rows: whole({ min: 1 }),
      sigma_min: number({ above: 0 }),
      sigma_max: number({ above: 0 }),
    }))),
    undefined,
  ),
});
