import { countOf, describe, InputError, type Matrix, sizeOf } from "../../../plugin.ts";
import type { Tensor } from "../../../formats/tensor.ts";
import type { Activation } from "./activations.ts";
import { type Layer, readLayers } from "./layers.ts";
import { ACTIVATIONS, type MlpSettings } from "./settings.ts";
import { rawFeatures, tableFeatures, type TimeFeatures, waveFeatures } from "./time.ts";

/** An MLP whose first layer is split by input, so that nothing has to be concatenated. */
export interface Network {
  /** The shape of one sample. */
  readonly shape: readonly number[];
  /** The first layer's columns for x, and a row per label of its bias plus that label's share. */
  readonly first: { readonly matrix: Matrix; readonly offsets: Float64Array };
  /** The time's features, and the first layer's columns for them. */
  readonly time: TimeFeatures & { readonly matrix: Matrix };
  /** The first layer's columns for each vector of conditioning. */
  readonly vectors: readonly (readonly [name: string, matrix: Matrix])[];
  /** The other layers. */
  readonly rest: readonly Layer[];
  /** What follows every layer but the last. */
  readonly activation: Activation;
  /** The number of labels; 0 if the network takes none. */
  readonly labels: number;
}

function columns({ outputs, inputs, values }: Matrix, from: number, count: number, scale = 1): Matrix {
  const part = new Float64Array(outputs * count);
  for (let row = 0; row < outputs; row++) {
    for (let i = 0; i < count; i++) part[row * count + i] = scale * values[row * inputs + from + i];
  }
  return { outputs, inputs: count, values: part };
}

/** What each label adds to the first layer. Without an embedding the label is one-hot, and picks a column. */
function offsetsOf({ outputs, inputs, values }: Matrix, labels: number, embedding?: Matrix): Float64Array {
  const offsets = new Float64Array(Math.max(labels, 1) * outputs);
  for (let label = 0; label < labels; label++) {
    for (let row = 0; row < outputs; row++) {
      let total = embedding ? 0 : values[row * inputs + label];
      if (embedding) {
        for (let i = 0; i < inputs; i++) total += values[row * inputs + i] * embedding.values[label * inputs + i];
      }
      offsets[label * outputs + row] = total;
    }
  }
  return offsets;
}

/** Checks that tensors and settings describe one network, and lays it out for the back ends. */
export function buildNetwork(tensors: ReadonlyMap<string, Tensor>, settings: MlpSettings): Network {
  const { layers, embedding, timeTable } = readLayers(tensors, settings);
  const [{ name, matrix, bias }, ...rest] = layers;
  const last = layers[rest.length];
  const {
    shape = [last.matrix.outputs],
    time = timeTable ? { type: "table" } as const : { type: "raw" } as const,
    label,
    activation,
    inputs = {},
  } = settings;
  if (sizeOf(shape) !== last.matrix.outputs) {
    throw new InputError(
      `"shape" [${shape.join(", ")}] holds ${countOf(sizeOf(shape), "value")}, but the last layer, ${
        describe(last.name)
      }, ` +
        `gives ${last.matrix.outputs}.`,
    );
  }
  if (!activation && rest.length > 0) {
    throw new InputError(`"activation" is missing: it must be one of ${ACTIVATIONS.join(", ")}.`);
  }
  const labels = embedding?.outputs ?? label?.oneHot ?? 0;
  if (label?.default !== undefined && label.default >= labels) {
    throw new InputError(`"label.default" must be from 0 to ${labels - 1}, received ${label.default}.`);
  }

  const taken = ["x", "time", "label"].find((part) => Object.hasOwn(inputs, part));
  if (taken) throw new InputError(`"inputs" cannot have "${taken}", which "order" uses. Choose another name.`);
  const sizes = Object.fromEntries(Object.entries(inputs).map(([input, axes]) => [input, sizeOf(axes)]));
  const others = { x: sizeOf(shape), label: embedding?.inputs ?? labels, ...sizes };
  const spare = Object.values(others).reduce((left, width) => left - width, matrix.inputs);
  const features = time.type === "table"
    ? tableFeatures(timeTable!)
    : time.type === "sinusoidal"
    ? waveFeatures(time, spare, tensors)
    : rawFeatures(time);
  const widths: Record<string, number> = { ...others, time: features.width };
  if (widths.time !== spare) {
    const vectors = Object.entries(sizes).map(([input, size]) => `, ${describe(input)} ${size}`).join("");
    throw new InputError(
      `the first layer, ${describe(name)}, takes ${
        countOf(matrix.inputs, "value")
      }, but x has ${widths.x}${vectors}, ` +
        `the ${time.type} time ${widths.time} and the label ${widths.label}. Set "time", "label" and "inputs" as in ` +
        'training, and list the "layers" if they are out of order.',
    );
  }
  const parts = ["x", "time", ...labels ? ["label"] : [], ...Object.keys(inputs)];
  const { order = parts } = settings;
  if (order.toSorted().join() !== parts.toSorted().join()) {
    throw new InputError(`"order" must list each of ${parts.join(", ")} once, received [${order.join(", ")}].`);
  }
  const block = (part: string, scale?: number): Matrix => {
    const before = order.slice(0, order.findIndex((each) => each === part));
    return columns(matrix, before.reduce((sum, each) => sum + widths[each], 0), widths[part], scale);
  };

  const offsets = offsetsOf(block("label"), labels, embedding).map((value, i) =>
    value + (bias?.[i % bias.length] ?? 0)
  );
  return {
    shape,
    first: { matrix: block("x"), offsets },
    time: { ...features, matrix: block("time", features.scale) },
    vectors: Object.keys(inputs).map((input) => [input, block(input)]),
    rest,
    activation: activation ?? "identity",
    labels,
  };
}
