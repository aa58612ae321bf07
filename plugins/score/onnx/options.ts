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
  model: fileOption.describe("The .onnx file"),
  prediction: predictionOption.optional().describe("What the network returns"),
  shape: shapeOption.optional().describe("The shape of one sample, where the model leaves an axis free"),
  input: z.string().optional().describe("The input that takes the noisy samples"),
  timeInput: z.string().optional().describe("The input that takes the time"),
  output: z.string().optional().describe("The output that holds the prediction"),
  inputShapes: z.record(z.string(), shapeOption).optional().describe(
    "The shape per sample of each extra input that has a free axis",
  ),
  integerTime: z.boolean().optional().describe("Whether a floating-point time must be a whole timestep"),
  externalData: z.record(z.string(), fileOption).optional().describe(
    "The files of weights, by name, if not beside the model",
  ),
  runtime: z.union([
    z.enum(["auto", "native", "web"]),
    z.custom<OnnxRuntime>(isRuntime, "must be an ONNX Runtime module").meta({ type: "object" }),
  ]).optional().describe("Which ONNX Runtime; the native one where it is installed if left out"),
  providers: z.array(z.string()).min(1).optional().describe("ONNX Runtime's execution providers, best first"),
});
