import * as Effect from "effect/Effect";
import * as z from "zod/mini";
import {
  atRow,
  type Backend,
  BackendError,
  type Batch,
  definePlugin,
  type Evaluate,
  expandCondition,
  type Files,
  type HalfstepError,
  InputError,
  type Model,
  onHost,
  type Ops,
  type PluginFactory,
  prefixed,
  type Query,
} from "../../../plugin.ts";
import { takeTurns } from "../turns.ts";
import { callModel, feedsOf } from "../onnx/call.ts";
import { readModelFiles } from "../onnx/model_files.ts";
import { type OnnxOptions, onnxOptions } from "../onnx/options.ts";
import { type Column, padded, stretches } from "../onnx/rows.ts";
import { type OnnxRuntime, openSession, QUIET, type Session } from "../onnx/runtime.ts";
import { inputsOf, readSignature, type Signature } from "../onnx/signature.ts";
import { sessionOf, webgpuBackend } from "../../../gpu/backend.ts";
import { toBackendError } from "../../../gpu/session.ts";
import { onDevice, requireSession } from "./on_device.ts";

const TYPE = "onnx-webgpu";

/** The options of {@link onnxWebgpu}: those of `onnx`, without its providers. */
export interface OnnxWebgpuOptions extends Omit<OnnxOptions, "runtime" | "providers"> {
  /** The module "onnxruntime-web/webgpu". */
  readonly runtime: OnnxRuntime;
}

/** The runtime has one stack for all its networks, so no two calls into it may overlap. */
const inTurn = takeTurns();

/** The runtime's device, which exists while one of its networks is loaded for WebGPU. */
async function deviceOf(runtime: OnnxRuntime): Promise<GPUDevice> {
  const device = await (runtime as { env?: { webgpu?: { device?: Promise<GPUDevice> } } })?.env?.webgpu?.device;
  if (device) return device;
  throw new BackendError(
    'ONNX Runtime has no WebGPU device. Pass the module "onnxruntime-web/webgpu" both to onnxWebgpuBackend and to the ' +
      "sampler's onnxWebgpu score.",
  );
}

/** The parts of ONNX Runtime that take GPU buffers. */
interface BufferTensors {
  fromGpuBuffer(buffer: GPUBuffer, options: { dataType: "float32"; dims: readonly number[] }): unknown;
}
interface BufferSession {
  run(feeds: Record<string, unknown>, fetches: Record<string, unknown>, options: object): Promise<unknown>;
}

function deviceModel(runtime: OnnxRuntime, device: GPUDevice, network: Session, signature: Signature): Model {
  const { x: sample, output, fixedRows } = signature;
  const outputType = network.outputMetadata.find(({ name }) => name === output)?.type;
  const sharable = sample.type === "float32" && outputType === "float32";

  function call(
    ops: Ops,
    x: Batch,
    columns: readonly Column[],
    rows: readonly number[],
  ): Effect.Effect<Batch, HalfstepError> {
    // Times and conditioning begin on the host, so the runtime uploads them itself.
    const feeds = feedsOf(runtime, columns, rows);
    const layout = { dataType: "float32", dims: [rows.length, ...sample.shape] } as const;
    const wrap = (buffer: GPUBuffer): unknown =>
      (runtime.Tensor as unknown as BufferTensors).fromGpuBuffer(buffer, layout);
    const state = ops.gather(x, Int32Array.from(rows));
    return onDevice(ops, requireSession(ops, TYPE), state, (buffers, signal) =>
      inTurn(async () => {
        signal.throwIfAborted();
        const inputs = { ...feeds, [sample.name]: wrap(buffers.x) };
        await (network as unknown as BufferSession).run(inputs, { [output]: wrap(buffers.out) }, QUIET);
      }));
  }

  function evaluate(ops: Ops, { x, time, conditions }: Query): Effect.Effect<Batch, HalfstepError> {
    const columns: Column[] = [
      [signature.time, Float64Array.from({ length: x.rows }, (_, row) => atRow(time, row))],
      ...signature.conditioning.map((feed): Column => [feed, expandCondition(conditions[feed.name])]),
    ];
    const answerFor = (rows: readonly number[]): Effect.Effect<Batch, HalfstepError> =>
      Effect.map(call(ops, x, columns, padded(rows, signature)), (answer) => ops.slice(answer, 0, rows.length));
    return Effect.map(Effect.forEach(stretches(columns, x.rows, fixedRows ?? Infinity), answerFor), ops.stack);
  }

  return {
    shape: sample.shape,
    integerTime: signature.integerTime,
    inputs: inputsOf(signature),
    batchRows: fixedRows,
    bind(ops): Evaluate {
      if (sessionOf(ops.kernels)?.device !== device) {
        throw new InputError(
          `The score "${TYPE}" must run on ONNX Runtime's device: set "backend" to onnxWebgpuBackend(runtime).`,
        );
      }
      if (sharable) return (query) => evaluate(ops, query);
      return (query) => onHost(ops, query, (input) => inTurn(() => callModel(runtime, network, signature, input)));
    },
    close: () => inTurn(() => network.release()),
  };
}

async function load(options: OnnxWebgpuOptions, files: Files): Promise<Model> {
  const { runtime, prediction } = options;
  const modelFiles = await readModelFiles(options, files);
  const network = await inTurn(() => openSession(runtime, modelFiles, { executionProviders: ["webgpu"] }));
  try {
    return { ...deviceModel(runtime, await deviceOf(runtime), network, readSignature(network, options)), prediction };
  } catch (error) {
    await inTurn(() => network.release());
    throw prefixed(`Cannot use "${modelFiles.name}"`, error);
  }
}

/**
 * An ONNX network that reads and writes the sampler's own GPU buffers, so that the state never visits the host. Run it
 * on {@link onnxWebgpuBackend}. A network whose samples or output are not float32 is called through the host.
 *
 * ```text
 * const score = onnxWebgpu({ model: url, prediction: "noise", runtime: ort });
 * await pipeline({ process, score }).sample({ backend: onnxWebgpuBackend(ort) });
 * ```
 */
export const onnxWebgpu: PluginFactory<"score", OnnxWebgpuOptions> = definePlugin({
  role: "score",
  type: TYPE,
  summary: "An ONNX network that shares a device with the WebGPU back end",
  options: z.extend(
    z.omit(onnxOptions as unknown as z.ZodMiniObject<{ providers: z.ZodMiniType }>, { providers: true }),
    {
      runtime: z.custom(
        (value) => typeof value === "object" && value !== null && "InferenceSession" in value,
        'must be the module "onnxruntime-web/webgpu"',
      ),
    },
  ) as unknown as z.ZodMiniType<OnnxWebgpuOptions, OnnxWebgpuOptions>,
  create: (options) => ({ load: (files) => load(options, files) }),
});

/**
 * The WebGPU back end on ONNX Runtime's device. The loan goes this way round because the runtime, given a device from
 * outside, refuses every GPU buffer as belonging to another one.
 */
export function onnxWebgpuBackend(runtime: OnnxRuntime): Backend {
  const borrowed = Effect.tryPromise({ try: () => deviceOf(runtime), catch: toBackendError });
  return { ...webgpuBackend(), open: Effect.flatMap(borrowed, (device) => webgpuBackend({ device }).open) };
}
