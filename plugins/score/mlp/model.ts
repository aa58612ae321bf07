import { type Batch, type Evaluate, type Model, type Ops, parseOptions, prefixed, type Term } from "../../../plugin.ts";
import { decodeJson } from "../../../formats/json.ts";
import { decodeSafetensors } from "../../../formats/safetensors.ts";
import { layerOutput } from "./activations.ts";
import { buildNetwork, type Network } from "./network.ts";
import { type MlpSettings, settingsSchema } from "./settings.ts";

function bind({ first, rest, time, activation, labels, vectors }: Network, ops: Ops): Evaluate {
  const constant = (values: ArrayLike<number>): Batch => ops.constant(values, values.length);
  const featuresOf = time.bind(ops);
  const offsets = ops.constant(first.offsets, first.matrix.outputs);
  const biases = rest.map(({ bias }) => bias && constant(bias));
  const after = (layer: number): Network["activation"] => layer < rest.length ? activation : "identity";

  return (query) => {
    // One time, or one label, is worked on as a single row, which the sums then tile.
    const features = featuresOf(query);
    let offset = offsets;
    if (labels) {
      const { table, index } = query.conditions.label;
      offset = table.length === 1
        ? ops.slice(offsets, table[0], 1)
        : ops.gather(offsets, index.map((entry) => table[entry]));
    }
    const conditioned = vectors.map(([name, matrix]): Term => {
      const { table, size, index } = query.conditions[name];
      const entries = ops.dense(ops.upload(table, size), matrix);
      return [1, entries.rows === 1 ? entries : ops.gather(entries, index)];
    });
    // The offset is never fused into the product: a row would round differently when either of them is tiled.
    const addend = ops.sum([1, ops.dense(features, time.matrix)], [1, offset], ...conditioned);
    return rest.reduce(
      (hidden, { matrix }, i) => layerOutput(ops, hidden, matrix, biases[i], after(i + 1)),
      layerOutput(ops, query.x, first.matrix, addend, after(0)),
    );
  };
}

/** The model in a safetensors file. Settings that are given replace those in its metadata. */
export function loadMlp(bytes: Uint8Array, name: string, given: MlpSettings): Model {
  const { tensors, metadata } = decodeSafetensors(bytes, name);
  const failure = `Cannot use "${name}" as an MLP`;
  const stored = decodeJson(new TextEncoder().encode(metadata.halfstep ?? "{}"), `${name} (metadata)`);
  const settings: MlpSettings = {
    ...parseOptions(settingsSchema, stored, `${failure}: in its "halfstep" metadata`),
    ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)),
  };
  let network: Network;
  try {
    network = buildNetwork(tensors, settings);
  } catch (error) {
    throw prefixed(failure, error);
  }
  const fallback = settings.label?.default;
  const label = { size: 1, integer: { min: 0, max: network.labels - 1 } };
  return {
    shape: network.shape,
    prediction: settings.prediction,
    integerTime: network.time.isWhole,
    inputs: {
      ...network.labels ? { label: fallback === undefined ? label : { ...label, default: [fallback] } } : {},
      ...Object.fromEntries(network.vectors.map(([input, { inputs: size }]) => [input, { size }])),
    },
    scratchWidth: Math.max(...[network.first, ...network.rest].map(({ matrix }) => matrix.outputs)),
    bind: (ops) => bind(network, ops),
  };
}
