import * as Effect from "effect/Effect";
import {
  describe,
  type Evaluate,
  type Files,
  InputError,
  messageOf,
  type Model,
  ModelError,
  sizeOf,
  type Values,
} from "../../../plugin.ts";
import { decodeMessage, encodeMessage, type NamedTensor } from "../../../formats/inference.ts";
import type { Shaped } from "../../onnx/tensors.ts";
import { bindCaller, declaredModel, ownShaped } from "../wiring/model.ts";
import { type Client, createClient, type Reply } from "./client.ts";
import { DESCRIBE_INPUTS, discover, type Endpoint } from "./discover.ts";
import type { RemoteSettings } from "./options.ts";

/** The default size of a request: a mebibyte of f32, which passes the usual proxies. */
const REQUEST_VALUES = 2 ** 18;
const REQUEST_ROWS = 4096;

/** A reply may hold a 24-digit number on an indented line of its own for each value, and this much else. */
const REPLY_BYTES = { perValue: 64, fixed: 2 ** 16 };

/** A server's complaint about half precision as JSON. */
const NEEDS_BYTES = /FP16|BF16|binary/i;

function outputIn({ body, headers }: Reply, name: string | undefined): NamedTensor {
  const isMeant = (entry: { name: string; datatype: string }): boolean =>
    name === undefined ? /^(FP|BF)/.test(entry.datatype) : entry.name === name;
  const { tensors, names } = decodeMessage(body, headers, "outputs", isMeant);
  if (tensors.length === 1) return tensors[0];
  const present = names.map(describe).join(", ") || "none";
  throw new InputError(
    `the reply must have one output${name ? ` "${name}"` : ""}, and has ${present}. Check "output".`,
  );
}

function infer(
  client: Client,
  { signature, datatypes, output, outputCount, binary }: Endpoint,
  feeds: Record<string, Shaped<Values>>,
  notify: (status: string) => void,
): Effect.Effect<NamedTensor, ModelError> {
  const fields = {
    ...binary && { parameters: { binary_data_output: true } },
    ...output && { outputs: [{ name: output, ...binary && { parameters: { binary_data: true } } }] },
  };
  const tensors = Object.entries(feeds).map(([name, feed]) => ({ name, datatype: datatypes.get(name)!, ...feed }));
  // A learned variance doubles an output.
  const values = Math.max(2, outputCount) * feeds[signature.state.port.name].data.length;
  return Effect.flatMap(
    client.infer(
      encodeMessage(fields, "inputs", tensors, binary),
      REPLY_BYTES.fixed + REPLY_BYTES.perValue * values,
      notify,
    ),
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
  let { binary } = endpoint;
  function call(
    feeds: Record<string, Shaped<Values>>,
    notify: (status: string) => void,
  ): Effect.Effect<NamedTensor, ModelError> {
    const mayNeedBytes = !binary && settings.binary === undefined;
    return Effect.catch(infer(client, { ...endpoint, binary }, feeds, notify), (error) => {
      const complaint = /the server answered [45]\d\d(.*)/.exec(error.message)?.[1];
      if (complaint && mayNeedBytes && NEEDS_BYTES.test(complaint)) {
        return infer(client, { ...endpoint, binary: true }, feeds, notify)
          .pipe(Effect.tap(() => Effect.sync(() => binary = true)), Effect.mapError(() => error));
      }
      const hint = complaint && endpoint.assumed &&
        `\nThe server lists no inputs, so they were assumed. ${DESCRIBE_INPUTS}`;
      return Effect.fail(hint ? new ModelError(error.message + hint) : error);
    });
  }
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
    bind(outer): Evaluate {
      const ops = ownShaped(outer, signature);
      return bindCaller(ops, signature, {
        maxRows: maxRowsFor(ops.shape),
        concurrency,
        call: (feeds, signal) => Effect.runPromise(call(feeds, ops.notify), { signal }),
      });
    },
  };
}
