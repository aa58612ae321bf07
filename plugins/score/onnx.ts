import { InputError, messageOf } from "../../core/errors.ts";
import type { Files } from "../../core/files.ts";
import { sizeOf } from "../../core/limits.ts";
import { type HostInput, type Model, onHost } from "../../core/model.ts";
import { definePlugin, type PluginFactory } from "../../core/plugin.ts";
import { callModel } from "./onnx/call.ts";
import { readModelFiles } from "./onnx/model_files.ts";
import { type OnnxOptions, onnxOptions } from "./onnx/options.ts";
import { loadRuntime, type OnnxRuntime, openSession, type Session } from "./onnx/runtime.ts";
import { inputsOf, readSignature, type Signature } from "./onnx/signature.ts";

export type { OnnxOptions };

/** A free axis may still have to be, say, a multiple of 8. One row finds that out before any sampling. */
async function tryShapes(runtime: OnnxRuntime, session: Session, signature: Signature): Promise<void> {
  const zeros = ({ shape }: Signature["x"]): Float64Array => new Float64Array(sizeOf(shape));
  try {
    await callModel(runtime, session, signature, {
      x: zeros(signature.x),
      time: Float64Array.of(1),
      rows: 1,
      conditioning: Object.fromEntries(signature.conditioning.map((feed) => [feed.name, zeros(feed)])),
      signal: new AbortController().signal,
    });
  } catch (error) {
    throw new InputError(`it fails with the given "shape" or "inputShapes". ${messageOf(error).trim()}`);
  }
}

function modelOf(runtime: OnnxRuntime, session: Session, signature: Signature): Model {
  // Calls take turns: some providers refuse overlapping ones, and a session must not be released under one.
  let idle: Promise<unknown> = Promise.resolve();
  const inTurn = <Result>(act: () => Promise<Result>): Promise<Result> => {
    const result = idle.then(act);
    idle = result.then(() => {}, () => {});
    return result;
  };
  const call = (input: HostInput): Promise<Float64Array> => inTurn(() => callModel(runtime, session, signature, input));
  return {
    shape: signature.x.shape,
    integerTime: signature.integerTime,
    inputs: inputsOf(signature),
    batchRows: signature.fixedRows,
    bind: (ops) => (query) => onHost(ops, query, call),
    close: () => inTurn(() => session.release()),
  };
}

async function load(options: OnnxOptions, files: Files): Promise<Model> {
  const modelFiles = await readModelFiles(options, files);
  const runtime = await loadRuntime(options.runtime ?? "auto");
  const session = await openSession(
    runtime,
    modelFiles,
    options.providers && { executionProviders: options.providers },
  );
  try {
    const signature = readSignature(session, options);
    if (signature.assumed) await tryShapes(runtime, session, signature);
    return { ...modelOf(runtime, session, signature), prediction: options.prediction };
  } catch (error) {
    await session.release();
    throw error instanceof InputError ? new InputError(`Cannot use "${modelFiles.name}": ${error.message}`) : error;
  }
}

/**
 * A network in an ONNX file, run by ONNX Runtime, which is imported on first use. It takes the noisy samples and a
 * time; every other input is conditioning. Calls are split and padded for a fixed batch size, and grouped by value for
 * an input without a batch axis, so a scalar time costs one call per distinct level.
 *
 * ```text
 * onnx({ model: "unet.onnx", prediction: "noise" })
 * ```
 */
export const onnx: PluginFactory<"score", OnnxOptions> = definePlugin({
  role: "score",
  type: "onnx",
  summary: "A network in an ONNX file, run by ONNX Runtime",
  options: onnxOptions,
  create: (options) => ({ load: (files) => load(options, files) }),
});
