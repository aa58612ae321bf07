import * as z from "zod";
import { fileOption, type FileSource } from "../../../core/files.ts";
import { type Prediction, predictionOption } from "../../../core/model.ts";
import { shapeOption } from "../../../core/options.ts";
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
export const onnxOptions: z.ZodType<OnnxOptions, OnnxOptions> = z.strictObject({
  model: fileOption,
  prediction: predictionOption.optional(),
  shape: shapeOption.optional(),
  input: z.string().optional(),
  timeInput: z.string().optional(),
  output: z.string().optional(),
  inputShapes: z.record(z.string(), shapeOption).optional(),
  integerTime: z.boolean().optional(),
  externalData: z.record(z.string(), fileOption).optional(),
  runtime: z.union([
    z.enum(["auto", "native", "web"]),
    z.custom<OnnxRuntime>(isRuntime, "must be an ONNX Runtime module").meta({ type: "object" }),
  ]).optional(),
  providers: z.array(z.string()).min(1).optional(),
});
