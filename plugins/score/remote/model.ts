import * as Effect from "effect/Effect";
import {
  describe,
  type Files,
  type HostInput,
  InputError,
  messageOf,
  type Model,
  type ModelError,
  onHost,
  sizeOf,
} from "../../../plugin.ts";
import { decodeMessage, encodeMessage, type NamedTensor } from "../../../formats/inference.ts";
import { columnsOf, gatherRows, padded, stretches } from "../onnx/rows.ts";
import { type Client, createClient, type Reply } from "./client.ts";
import { discover, type Endpoint } from "./discover.ts";
import type { RemoteSettings } from "./options.ts";

/** The default size of a request: a mebibyte of f32, which passes the usual proxies. */
const REQUEST_VALUES = 2 ** 18;
const REQUEST_ROWS = 4096;

/** A reply may hold a 24-digit number on an indented line of its own for each value, and this much else. */
const REPLY_BYTES = { perValue: 64, fixed: 2 ** 16 };

function predictionIn({ body, headers }: Reply, name: string | undefined, shape: readonly number[]): NamedTensor {
  const { tensors } = decodeMessage(body, headers, "outputs");
  const found = tensors.filter((tensor) => name === undefined || tensor.name === name);
  if (found.length !== 1) {
    const names = tensors.map((tensor) => describe(tensor.name)).join(", ") || "none";
    throw new InputError(
      `the reply must have one output${name ? ` "${name}"` : ""}, and has ${names}. Check "output".`,
    );
  }
  // Flat rows are the same values in the same order. Any other arrangement of as many values may not be.
  const squeezed = (axes: readonly number[]): string => axes.filter((axis) => axis !== 1).join();
  const forms = [shape, [shape[0], sizeOf(shape.slice(1))], [sizeOf(shape)]].map(squeezed);
  if (forms.includes(squeezed(found[0].shape))) return found[0];
  throw new InputError(
    `the reply has shape [${found[0].shape.join(", ")}] for an input of shape [${shape.join(", ")}]. ` +
      'They must match: check "output" and "shape".',
  );
}

function callRound(
  client: Client,
  { path, signature, datatypes, output, binary }: Endpoint,
  { maxRows, concurrency }: { readonly maxRows: number; readonly concurrency: number },
  input: HostInput,
): Effect.Effect<Float64Array, ModelError> {
  const { rows } = input;
  const columns = columnsOf(signature, input);
  const width = sizeOf(signature.x.shape);
  const result = new Float64Array(rows * width);
  const fields = {
    ...binary && { parameters: { binary_data_output: true } },
    ...output && { outputs: [{ name: output, ...binary && { parameters: { binary_data: true } } }] },
  };
  const callPart = (part: readonly number[]): Effect.Effect<void, ModelError> => {
    const sent = padded(part, signature);
    const tensors = columns.map((column): NamedTensor => {
      const [{ name }] = column;
      return { name, datatype: datatypes.get(name)!, ...gatherRows(column, sent) };
    });
    const limit = REPLY_BYTES.fixed + REPLY_BYTES.perValue * sent.length * width;
    const sending = client.send(`${path}/infer`, limit, encodeMessage(fields, "inputs", tensors, binary));
    return Effect.flatMap(sending, (reply) =>
      Effect.try({
        try() {
          const { data } = predictionIn(reply, output, tensors[0].shape);
          result.set(data.subarray(0, part.length * width), part[0] * width);
        },
        catch: (thrown) => client.error(messageOf(thrown)),
      }));
  };
  return Effect.as(Effect.forEach(stretches(columns, rows, maxRows), callPart, { concurrency, discard: true }), result);
}

/** Asks the server about a model, and returns it. */
export async function loadRemote(settings: RemoteSettings, files: Files): Promise<Model> {
  const client = createClient(settings, files);
  const endpoint = await Effect.runPromise(Effect.gen(() => discover(client, settings)));
  const { signature, inputs, hints: { prediction, max_rows: allowed = Infinity, sigma_min: min, sigma_max: max } } =
    endpoint;
  const rowValues = [signature.x, ...signature.conditioning].reduce((sum, { shape }) => sum + sizeOf(shape), 0);
  const suited = Math.max(1, Math.min(REQUEST_ROWS, Math.floor(REQUEST_VALUES / rowValues)));
  const maxRows = signature.fixedRows ?? Math.min(settings.maxRows ?? suited, allowed);
  const { concurrency } = settings;
  // Rounds are cut here and not by `Model.maxRows`, so that one cap also covers the cuts between differing times.
  const call = (input: HostInput): Promise<Float64Array> =>
    Effect.runPromise(callRound(client, endpoint, { maxRows, concurrency }, input), { signal: input.signal });
  return {
    shape: signature.x.shape,
    prediction: settings.prediction ?? prediction,
    integerTime: signature.integerTime,
    inputs,
    range: min && max ? { min, max } : undefined,
    batchRows: maxRows * concurrency,
    bind: (ops) => (query) => onHost(ops, query, call),
  };
}
