import {
  type Evaluate,
  type Files,
  InputError,
  messageOf,
  type Model,
  ModelError,
  type Ops,
  prefixed,
  sizeOf,
} from "../../../plugin.ts";
import { borrowSession, type Network, openNetwork } from "../../onnx/network.ts";
import { isScalar } from "../wiring/assign.ts";
import { feedsOf, padded, predictionIn, roundOf } from "../wiring/calls.ts";
import { misfit, shapeFor } from "../wiring/lengths.ts";
import { bindCaller, declaredModel, ownShaped } from "../wiring/model.ts";
import { isFixed } from "../wiring/ports.ts";
import { readSignature, type Signature } from "../wiring/signature.ts";
import type { ParsedOnnxOptions } from "./options.ts";

/** Whether only a call can tell if the network accepts a run's lengths: one may have to be, say, a multiple of 8. */
const hasFreeAxes = ({ feeds, stateAxes }: Signature): boolean =>
  !stateAxes || feeds.some(({ axes }) => !axes.every(isFixed));

/** Calls the network on one row, if the options fix all of its free axes, so that even a plan finds a misfit. */
async function tryShapes(network: Network, signature: Signature): Promise<void> {
  const { feeds, inputs, output } = signature;
  if (!hasFreeAxes(signature) || signature.shape.includes(0) || Object.values(inputs).some(({ shape }) => !shape)) {
    return;
  }
  const state = shapeFor(signature, { conditioning: {} });
  const round = roundOf(feeds, (part) => {
    if (isScalar(part)) return { table: Float64Array.of(part.source === "step" ? 0 : 1) };
    const shape = part.source === "conditioning" ? inputs[part.name].shape! : state;
    return { shape, table: new Float32Array(sizeOf(shape)) };
  });
  const rows = padded([0], signature);
  try {
    const answers = await network.run(feedsOf(signature, round, rows), [output.name]);
    predictionIn(signature, answers[output.name], rows.length, state);
  } catch (error) {
    throw misfit(signature, `it fails with the given "shape" or "inputShapes". ${messageOf(error)}`);
  }
}

/** Answers a run's queries with a network, through the host. */
export function bindNetwork(ops: Ops, network: Pick<Network, "run" | "warnings">, signature: Signature): Evaluate {
  const { name } = signature.output;
  let proven = !hasFreeAxes(signature);
  return bindCaller(ops, signature, {
    async call(feeds) {
      const answers = await network.run(feeds, [name]).catch((error: unknown) => {
        throw proven || !(error instanceof ModelError)
          ? error
          : misfit(signature, `The run's shape or conditioning does not fit. ${error.message}`);
      });
      proven = true;
      for (const line of network.warnings) ops.warn(line);
      return answers[name];
    },
  });
}

/** Makes a model of an open network, or releases the network and says why it cannot. */
export async function modelOver(
  network: Network,
  options: ParsedOnnxOptions,
  bind: (signature: Signature) => Model["bind"] | Promise<Model["bind"]>,
): Promise<Model> {
  try {
    const signature = readSignature(network, options);
    const { prediction } = options;
    const bound = await bind(signature);
    return {
      ...declaredModel(signature),
      prediction,
      warnings: [...network.warnings],
      bind: (ops) => bound(ownShaped(ops, signature)),
      close: network.release,
    };
  } catch (error) {
    await network.release();
    const { model } = options;
    const name = typeof model === "string"
      ? model
      : model instanceof URL
      ? model.pathname
      : model
      ? "model"
      : "session";
    throw error instanceof InputError ? prefixed(`Cannot use "${name}"`, error) : error;
  }
}

/** Opens a model's session unless it was given one, and reads what it takes. */
export async function loadOnnx(options: ParsedOnnxOptions, files: Files): Promise<Model> {
  const { session, model } = options;
  const network = !session
    ? await openNetwork({ ...options, model: model! }, files)
    : "inputs" in session
    ? { ...session, release: () => Promise.resolve() }
    : borrowSession(session);
  return await modelOver(network, options, async (signature) => {
    if (!session) await tryShapes(network, signature);
    return (ops) => bindNetwork(ops, network, signature);
  });
}
