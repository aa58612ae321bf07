import * as Effect from "effect/Effect";
import * as z from "zod/mini";
import {
  type Backend,
  BackendError,
  type Batch,
  definePlugin,
  type Evaluate,
  fileOption,
  type Files,
  type HalfstepError,
  InputError,
  type Model,
  type Ops,
  type PluginFactory,
  type Query,
} from "../../../plugin.ts";
import { borrowSession, type Network } from "../../onnx/network.ts";
import { type OnnxRuntime, QUIET, type Session } from "../../onnx/runtime.ts";
import { openSession } from "../../onnx/session.ts";
import { toTensor } from "../../onnx/tensors.ts";
import { bindNetwork, modelOver } from "../onnx/model.ts";
import { onnxFields, type OnnxOptions } from "../onnx/options.ts";
import { takeTurns } from "../turns.ts";
import { feedsOf, padded, partition, type Round, roundOf } from "../wiring/calls.ts";
import { columnsOf } from "../wiring/model.ts";
import { agree } from "../wiring/ports.ts";
import type { Signature } from "../wiring/signature.ts";
import { deviceRunOf, webgpuBackend } from "../../../gpu/backend.ts";
import { toBackendError } from "../../../gpu/device_run.ts";
import { onDevice, requireDeviceRun } from "./on_device.ts";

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

/** Whether the sampler's buffers can be the network's own: it takes the state alone, once, and answers in its shape. */
function canShareBuffers({ feeds, state, output, outputAxes }: Signature, shape: readonly number[]): boolean {
  const uses = feeds.flatMap(({ parts }) => parts).filter(({ source }) => source === "state" || source === "previous");
  return state.port.type === "float32" && output.type === "float32" && state.batched && state.parts.length === 1 &&
    uses.length === 1 && agree(shape, outputAxes ?? shape);
}

function bindOnDevice(ops: Ops, runtime: OnnxRuntime, session: Session, signature: Signature): Evaluate {
  const { feeds, state, output, fixedRows = Infinity } = signature;
  const others = feeds.filter((feed) => feed !== state);

  function call(x: Batch, round: Round, own: readonly number[]): Effect.Effect<Batch, HalfstepError> {
    const rows = padded(own, signature);
    // Times and conditioning begin on the host, so the runtime uploads them itself.
    const values = feedsOf(signature, round, rows);
    const tensors = Object.fromEntries(
      [...round.keys()].map(({ port }) => [port.name, toTensor(port.type!, values[port.name])]),
    );
    const layout = { dataType: "float32", dims: [rows.length, ...ops.shape] } as const;
    const wrap = (buffer: GPUBuffer): unknown =>
      (runtime.Tensor as unknown as BufferTensors).fromGpuBuffer(buffer, layout);
    const answer = onDevice(
      ops,
      requireDeviceRun(ops, TYPE),
      ops.gather(x, Int32Array.from(rows)),
      (buffers, signal) =>
        inTurn(async () => {
          signal.throwIfAborted();
          const inputs = { ...tensors, [state.port.name]: wrap(buffers.x) };
          await session.run(inputs as never, { [output.name]: wrap(buffers.out) } as never, QUIET);
        }),
    );
    return Effect.map(answer, (all) => ops.slice(all, 0, own.length));
  }

  return (query: Query) =>
    Effect.flatMap(columnsOf(ops, query, signature), (columnOf) => {
      const round = roundOf(others, columnOf);
      const calls = partition(round, query.x.rows, fixedRows);
      const places = new Int32Array(query.x.rows);
      calls.flat().forEach((row, place) => places[row] = place);
      const answers = Effect.forEach(calls, (own) => call(query.x, round, own));
      return Effect.map(answers, (parts) => parts.length === 1 ? parts[0] : ops.gather(ops.stack(parts), places));
    });
}

async function load(options: OnnxWebgpuOptions, files: Files): Promise<Model> {
  const { runtime } = options;
  const session = await inTurn(() => openSession({ ...options, providers: ["webgpu"] }, files, () => {}));
  const borrowed = borrowSession(session);
  const network: Network = {
    ...borrowed,
    run: (feeds, outputs) => inTurn(() => borrowed.run(feeds, outputs)),
    release: () => inTurn(() => session.release()),
  };
  return await modelOver(network, options, async (signature) => {
    const device = await deviceOf(runtime);
    return (ops) => {
      if (deviceRunOf(ops.kernels)?.device !== device) {
        throw new InputError(
          `The score "${TYPE}" must run on ONNX Runtime's device: set "backend" to onnxWebgpuBackend(runtime).`,
        );
      }
      return canShareBuffers(signature, ops.shape)
        ? bindOnDevice(ops, runtime, session, signature)
        : bindNetwork(ops, network, signature);
    };
  });
}

/**
 * An ONNX network that reads and writes the sampler's own GPU buffers, so that the state never visits the host. Run it
 * on {@link onnxWebgpuBackend}. A network is called through the host if its state or output is not float32, if the
 * state is joined to other sources, or if it takes `previous` or returns a variance.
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
  options: z.strictObject({
    model: fileOption,
    ...onnxFields,
    runtime: z.custom<OnnxRuntime>(
      (value) => typeof value === "object" && value !== null && "InferenceSession" in value,
      'must be the module "onnxruntime-web/webgpu"',
    ),
  }),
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
