import { definePlugin, type PluginFactory } from "../../plugin.ts";
import { type OnnxOptions, onnxOptions, type OnnxSessionOptions } from "./onnx/options.ts";

export type { OnnxOptions, OnnxSessionOptions };

/**
 * A network in an ONNX file, run by ONNX Runtime, which is imported on first use. It takes the noisy samples and a
 * time; every other input is conditioning, unless `wiring` gives it another source. Free axes take their lengths from
 * each run. Calls are split and padded for a fixed batch size, and grouped by value for
 * an input without a batch axis, so a scalar time costs one call per distinct level.
 *
 * ```text
 * onnx({ model: "unet.onnx", prediction: "noise" })
 * ```
 */
export const onnx: PluginFactory<"score", OnnxOptions | OnnxSessionOptions> = definePlugin({
  role: "score",
  type: "onnx",
  summary: "A network in an ONNX file, run by ONNX Runtime",
  options: onnxOptions,
  create: (options) => ({ load: async (files) => (await import("./onnx/model.ts")).loadOnnx(options, files) }),
});
