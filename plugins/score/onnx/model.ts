import {
  type Files,
  type HostInput,
  InputError,
  messageOf,
  type Model,
  onHost,
  prefixed,
  sizeOf,
} from "../../../plugin.ts";
import { takeTurns } from "../turns.ts";
import { callModel } from "./call.ts";
import { readModelFiles } from "./model_files.ts";
import type { OnnxOptions } from "./options.ts";
import { loadRuntime, type OnnxRuntime, openSession, type Session } from "./runtime.ts";
import { inputsOf, readSignature, type Signature } from "./signature.ts";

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
  const inTurn = takeTurns();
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

/** Opens a model's session, and reads what it takes. */
export async function loadOnnx(options: OnnxOptions, files: Files): Promise<Model> {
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
    throw prefixed(`Cannot use "${modelFiles.name}"`, error);
  }
}
