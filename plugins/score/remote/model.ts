import * as Effect from "effect/Effect";
import {
  describe,
  type Files,
  InputError,
  messageOf,
  type Model,
  type ModelError,
  sizeOf,
  type Values,
} from "../../../plugin.ts";
import { decodeMessage, encodeMessage, type NamedTensor } from "../../../formats/inference.ts";
import type { Shaped } from "../../onnx/tensors.ts";
import { bindCaller, declaredModel } from "../wiring/model.ts";
import { type Client, createClient, type Reply } from "./client.ts";
import { discover, type Endpoint } from "./discover.ts";
import type { RemoteSettings } from "./options.ts";

/** The default size of a request: a mebibyte of f32, which passes the usual proxies. */
const REQUEST_VALUES = 2 ** 18;
const REQUEST_ROWS = 4096;

/** A reply may hold a 24-digit number on an indented line of its own for each value, and this much else. */
const REPLY_BYTES = { perValue: 64, fixed: 2 ** 16 };

function outputIn({ body, headers }: Reply, name: string | undefined): NamedTensor {
  const { tensors } = decodeMessage(body, headers, "outputs");
  const found = tensors.filter((tensor) => name === undefined || tensor.name === name);
  if (found.length === 1) return found[0];
  const names = tensors.map((tensor) => describe(tensor.name)).join(", ") || "none";
  throw new InputError(`the reply must have one output${name ? ` "${name}"` : ""}, and has ${names}. Check "output".`);
}

function infer(
  client: Client,
  { path, signature, datatypes, output, binary }: Endpoint,
  feeds: Record<string, Shaped<Values>>,
): Effect.Effect<NamedTensor, ModelError> {
  const fields = {
    ...binary && { parameters: { binary_data_output: true } },
    ...output && { outputs: [{ name: output, ...binary && { parameters: { binary_data: true } } }] },
  };
  const tensors = Object.entries(feeds).map(([name, feed]) => ({ name, datatype: datatypes.get(name)!, ...feed }));
  const limit = REPLY_BYTES.fixed + REPLY_BYTES.perValue * feeds[signature.state.port.name].data.length;
  return Effect.flatMap(
    client.send(`${path}/infer`, limit, encodeMessage(fields, "inputs", tensors, binary)),
    (reply) => Effect.try({ try: () => outputIn(reply, output), catch: (thrown) => client.error(messageOf(thrown)) }),
  );
}

/** Asks the server about a model, and returns it. */
export async function loadRemote(settings: RemoteSettings, files: Files): Promise<Model> {
  const client = createClient(settings, files);
  const endpoint = await Effect.runPromise(Effect.gen(() => discover(client, settings)));
  const { signature, inputs, hints: { prediction, max_rows: allowed = Infinity, sigma_min: min, sigma_max: max } } =
    endpoint;
  const { concurrency } = settings;
  const maxRowsFor = (shape: readonly number[]): number => {
    const rowValues = Object.values(inputs).reduce((sum, { size }) => sum + size, sizeOf(shape.filter(Boolean)));
    const suited = Math.max(1, Math.min(REQUEST_ROWS, Math.floor(REQUEST_VALUES / rowValues)));
    return signature.fixedRows ?? Math.min(settings.maxRows ?? suited, allowed);
  };
  return {
    ...declaredModel(signature),
    prediction: settings.prediction ?? prediction,
    inputs,
    range: min && max ? { min, max } : undefined,
    batchRows: signature.shape.includes(0) ? undefined : maxRowsFor(signature.shape) * concurrency,
    // Rounds are cut here and not by `Model.maxRows`, so that one cap also covers the cuts between differing times.
    bind: (ops) =>
      bindCaller(ops, signature, {
        maxRows: maxRowsFor(ops.shape),
        concurrency,
        call: (feeds, signal) => Effect.runPromise(infer(client, endpoint, feeds), { signal }),
      }),
  };
}
