import { countOf, describe, InputError, type Matrix, sizeOf, type Unary } from "../../../plugin.ts";
import type { Tensor } from "../../../formats/tensor.ts";
import { type Layer, readLayers } from "./layers.ts";
import type { MlpSettings, SinusoidalTime } from "./settings.ts";

/** An MLP whose first layer is split by input, so that nothing has to be concatenated. */
export interface Network {
  /** The shape of one sample. */
  readonly shape: readonly number[];
  /** The first layer's columns for x, and a row per label of its bias plus that label's share. */
  readonly first: { readonly matrix: Matrix; readonly offsets: Float64Array };
  /** The first layer's columns for the time features, which are sin(frequencies t + phases), or else t. */
  readonly time: {
    readonly matrix: Matrix;
    readonly waves?: { readonly frequencies: Matrix; readonly phases: Float64Array };
  };
  /** The other layers. */
  readonly rest: readonly Layer[];
  /** What follows every layer but the last. */
  readonly activation: Unary;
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

function wavesOf(time: SinusoidalTime, size: number): Network["time"]["waves"] {
  const { scale = 1, maxPeriod = 10_000, shift = 0, layout = "sin-cos" } = time;
  const half = size / 2;
  if (shift >= half) throw new InputError(`"time.shift" must be below ${half}, half the features, received ${shift}.`);
  const [values, phases] = [new Float64Array(size), new Float64Array(size)];
  for (let feature = 0; feature < size; feature++) {
    const i = layout === "interleaved" ? feature >> 1 : feature % half;
    const cosine = layout === "interleaved" ? feature % 2 === 1 : feature < half === (layout === "cos-sin");
    values[feature] = scale * maxPeriod ** (-i / (half - shift));
    phases[feature] = cosine ? Math.PI / 2 : 0;
  }
  return { frequencies: { outputs: size, inputs: 1, values }, phases };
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
  const { layers, embedding } = readLayers(tensors, settings);
  const [{ name, matrix, bias }, ...rest] = layers;
  const last = layers[rest.length];
  const { shape = [last.matrix.outputs], time = { type: "raw" }, label, activation } = settings;
  if (sizeOf(shape) !== last.matrix.outputs) {
    throw new InputError(
      `"shape" [${shape.join(", ")}] holds ${countOf(sizeOf(shape), "value")}, but the last layer, ${
        describe(last.name)
      }, ` +
        `gives ${last.matrix.outputs}.`,
    );
  }
  if (!activation && rest.length > 0) {
    throw new InputError('"activation" is missing: it must be one of relu, silu, gelu, tanh, sigmoid.');
  }
  const labels = embedding?.outputs ?? label?.oneHot ?? 0;
  if (label?.default !== undefined && label.default >= labels) {
    throw new InputError(`"label.default" must be from 0 to ${labels - 1}, received ${label.default}.`);
  }

  const widths = { x: sizeOf(shape), time: 1, label: embedding?.inputs ?? labels };
  const spare = matrix.inputs - widths.x - widths.label;
  if (time.type === "sinusoidal") widths.time = time.size ?? Math.max(2, spare - spare % 2);
  if (widths.time !== spare) {
    throw new InputError(
      `the first layer, ${describe(name)}, takes ${
        countOf(matrix.inputs, "value")
      }, but x has ${widths.x}, the ${time.type} ` +
        `time ${widths.time} and the label ${widths.label}. Set "time" and "label" as in training, and list the ` +
        '"layers" if they are out of order.',
    );
  }
  const parts = labels ? ["x", "time", "label"] as const : ["x", "time"] as const;
  const { order = parts } = settings;
  if (order.toSorted().join() !== parts.toSorted().join()) {
    throw new InputError(`"order" must list each of ${parts.join(", ")} once, received [${order.join(", ")}].`);
  }
  const block = (part: keyof typeof widths, scale?: number): Matrix => {
    const before = order.slice(0, order.findIndex((each) => each === part));
    return columns(matrix, before.reduce((sum, each) => sum + widths[each], 0), widths[part], scale);
  };

  const offsets = offsetsOf(block("label"), labels, embedding).map((value, i) =>
    value + (bias?.[i % bias.length] ?? 0)
  );
  return {
    shape,
    first: { matrix: block("x"), offsets },
    time: time.type === "raw"
      ? { matrix: block("time", time.scale) }
      : { matrix: block("time"), waves: wavesOf(time, widths.time) },
    rest,
    activation: activation ?? "identity",
    labels,
  };
}
