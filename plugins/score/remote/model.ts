import * as Effect from "effect/Effect";
import { InputError, messageOf, type ModelError } from "../../../core/errors.ts";
import type { Files } from "../../../core/files.ts";
import { sizeOf } from "../../../core/limits.ts";
import { type HostInput, type Model, onHost } from "../../../core/model.ts";
import { describe } from "../../../core/suggest.ts";
import { decodeMessage, encodeMessage, type NamedTensor } from "../../../formats/inference.ts";
import type { Feed } from "../onnx/signature.ts";
import { type Client, createClient, type Reply } from "./client.ts";
import { discover, type Endpoint } from "./discover.ts";
import type { RemoteSettings } from "./options.ts";

/** The default size of a request: a mebibyte of f32, which passes the usual proxies. */
const REQUEST_VALUES = 2 ** 18;
const REQUEST_ROWS = 4096;

/** A reply may hold a 24-digit number on an indented line of its own for each value, and this much else. */
const REPLY_BYTES = { perValue: 64, fixed: 2 ** 16 };

/** An input with its values for every row of a round. */
type Column = { readonly feed: Feed; readonly size: number; readonly values: Float32Array | Float64Array };

/** The rows of one request. */
type Part = { readonly first: number; rows: number };

/** Cuts a round into runs of at most `most` rows that agree on every input without a batch axis. */
function cut(columns: readonly Column[], rows: number, most: number): Part[] {
  const shared = columns.filter(({ feed }) => !feed.batched);
  const repeats = (row: number): boolean =>
    shared.every(({ size, values }) =>
      values.subarray(row * size, (row + 1) * size).every((value, i) => value === values[(row - 1) * size + i])
    );
  const parts: Part[] = [{ first: 0, rows: 1 }];
  for (let row = 1; row < rows; row++) {
    const last = parts[parts.length - 1];
    if (last.rows < most && repeats(row)) last.rows++;
    else parts.push({ first: row, rows: 1 });
  }
  return parts;
}

/** A part's tensor of `height` rows. Padding repeats its first row, since zeros need not be a valid time or label. */
function tensorOf(
  { feed, size, values }: Column,
  { first, rows }: Part,
  height: number,
  datatype: string,
): NamedTensor {
  const count = feed.batched ? height : 1;
  const data = new Float64Array(count * size);
  data.set(values.subarray(first * size, (first + Math.min(rows, count)) * size));
  for (let row = rows; row < count; row++) data.copyWithin(row * size, 0, size);
  return { name: feed.name, datatype, shape: feed.batched ? [height, ...feed.shape] : feed.shape, data };
}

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
  { x, time, rows, conditioning }: HostInput,
): Effect.Effect<Float64Array, ModelError> {
  const column = (feed: Feed, values: Column["values"]): Column => ({ feed, size: sizeOf(feed.shape), values });
  const columns = [
    column(signature.x, x),
    column(signature.time, time),
    ...signature.conditioning.map((feed) => column(feed, conditioning[feed.name])),
  ];
  const width = columns[0].size;
  const result = new Float64Array(rows * width);
  const fields = {
    ...binary && { parameters: { binary_data_output: true } },
    ...output && { outputs: [{ name: output, ...binary && { parameters: { binary_data: true } } }] },
  };
  const callPart = (part: Part): Effect.Effect<void, ModelError> => {
    const height = signature.fixedRows ?? part.rows;
    const tensors = columns.map((each) => tensorOf(each, part, height, datatypes.get(each.feed.name)!));
    const limit = REPLY_BYTES.fixed + REPLY_BYTES.perValue * height * width;
    const sending = client.send(`${path}/infer`, limit, encodeMessage(fields, "inputs", tensors, binary));
    return Effect.flatMap(sending, (reply) =>
      Effect.try({
        try() {
          const { data } = predictionIn(reply, output, tensors[0].shape);
          result.set(data.subarray(0, part.rows * width), part.first * width);
        },
        catch: (thrown) => client.error(messageOf(thrown)),
      }));
  };
  return Effect.as(Effect.forEach(cut(columns, rows, maxRows), callPart, { concurrency, discard: true }), result);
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
