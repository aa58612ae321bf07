import * as z from "zod/mini";
import {
  fileOption,
  type FileSource,
  list,
  optional,
  type Prediction,
  predictionOption,
  required,
  shapeOption,
} from "../../../plugin.ts";
import type { OnnxRuntime, RuntimeChoice } from "./runtime.ts";
import type { SignatureOptions } from "./signature.ts";

/** The options of the `onnx` score. Names, types and shapes are read from the model where they are clear. */
export interface OnnxOptions extends SignatureOptions {
  /** The .onnx file. */
  readonly model: FileSource;
  /** What the network returns. A preset may supply it. */
  readonly prediction?: Prediction;
  /** The files that hold the weights, by the names that the model uses. Default: those files, beside the model. */
  readonly externalData?: Readonly<Record<string, FileSource>>;
  /** `native` (onnxruntime-node), `web` (onnxruntime-web), or an imported module. Default `auto`: the first to load. */
  readonly runtime?: RuntimeChoice;
  /** ONNX Runtime's execution providers, in order of preference. Default: the CPU. */
  readonly providers?: readonly string[];
}

const isRuntime = (value: unknown): boolean =>
  typeof value === "object" && value !== null && "InferenceSession" in value && "Tensor" in value;

/** The schema of `OnnxOptions`. */
export const onnxOptions: z.ZodMiniType<OnnxOptions, OnnxOptions> = z.strictObject({
  model: required(fileOption, "The .onnx file"),
  prediction: optional(predictionOption, "What the network returns"),
  shape: optional(shapeOption, "The shape of one sample, where the model leaves an axis free"),
  input: optional(z.string(), "The input that takes the noisy samples"),
  timeInput: optional(z.string(), "The input that takes the time"),
  output: optional(z.string(), "The output that holds the prediction"),
  inputShapes: optional(
    z.record(z.string(), shapeOption),
    "The shape per sample of each extra input that has a free axis",
  ),
  integerTime: optional(z.boolean(), "Whether a floating-point time must be a whole timestep"),
  externalData: optional(z.record(z.string(), fileOption), "The files of weights, by name, if not beside the model"),
  runtime: optional(
    z.union([
      z.enum(["auto", "native", "web"]),
      z.custom<OnnxRuntime>(isRuntime, "must be an ONNX Runtime module").check(z.meta({ type: "object" })),
    ]),
    "Which ONNX Runtime; the native one where it is installed if left out",
  ),
  providers: optional(list(z.string(), { min: 1 }), "ONNX Runtime's execution providers, best first"),
});
