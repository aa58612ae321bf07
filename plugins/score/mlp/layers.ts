import { countOf, describe, InputError, type Matrix, suggest, type Values } from "../../../plugin.ts";
import type { Tensor } from "../../../formats/tensor.ts";
import type { MlpSettings } from "./settings.ts";

/** A PyTorch `Linear`. */
export interface Layer {
  /** Its tensors' names, without `.weight` or `.bias`. */
  readonly name: string;
  /** Its weights. */
  readonly matrix: Matrix;
  /** One value per output, if it has a bias. */
  readonly bias?: Values;
}

type Tensors = ReadonlyMap<string, Tensor>;

const stem = (name: string): string => name.replace(/\.weight$/, "");

function weightedNames(tensors: Tensors): string[] {
  return [...tensors.keys()].filter((key) => key.endsWith(".weight")).map(stem);
}

/** Puts `net.2` before `net.10`. `Intl.Collator` would too, but loading its data delays start-up. */
function naturalOrder(a: string, b: string): number {
  const [left, right] = [a, b].map((name) => name.replace(/\d+/g, (digits) => digits.padStart(12, "0")));
  return left < right ? -1 : left > right ? 1 : 0;
}

/** A plain loop, since `every` over all the weights would be most of the time that loading takes. */
function allFinite(values: ArrayLike<number>): boolean {
  for (let i = 0; i < values.length; i++) if (!Number.isFinite(values[i])) return false;
  return true;
}

function layerOf(tensors: Tensors, name: string): Layer {
  const [weight, bias] = [tensors.get(`${name}.weight`), tensors.get(`${name}.bias`)];
  if (!weight) {
    const known = weightedNames(tensors);
    throw new InputError(`it has no tensor ${describe(`${name}.weight`)}. ${suggest(name, known)}`);
  }
  const [outputs, inputs] = weight.shape;
  if (weight.shape.length !== 2 || weight.data.length === 0) {
    throw new InputError(
      `${describe(name)} has weights of shape [${weight.shape.join(", ")}], so it is no Linear layer. ` +
        "Export a network with normalisation or convolutions to ONNX.",
    );
  }
  if (bias && bias.data.length !== outputs) {
    throw new InputError(
      `layer ${describe(name)} has ${countOf(outputs, "output")}, but a bias of ${bias.data.length}.`,
    );
  }
  if (!allFinite(weight.data) || !allFinite(bias?.data ?? [])) {
    throw new InputError(`layer ${describe(name)} holds NaN or infinity. Use a checkpoint from before it diverged.`);
  }
  return { name, matrix: { outputs, inputs, values: weight.data }, bias: bias?.data };
}

/** The names of the tables of labels and of timesteps. A table is a weight without a bias, which its name marks. */
function tableNames(tensors: Tensors, { label, time, layers }: MlpSettings): { labels?: string; times?: string } {
  const named = [label?.embedding, time?.type === "table" ? time.embedding : undefined].map((name) =>
    name && stem(name)
  );
  const tables = weightedNames(tensors)
    .filter((name) => !tensors.has(`${name}.bias`) && !named.includes(name) && !layers?.map(stem).includes(name));
  const ofTimes = tables.filter((name) =>
    /time|step|(^|[._])t_?emb|emb[a-z]*_t$/i.test(name) && !/label|class/i.test(name)
  );
  const ofLabels = tables.filter((name) => /emb|label|class/i.test(name) && !ofTimes.includes(name));
  const [findsLabels, findsTimes] = [!named[0] && !label?.oneHot, !named[1] && (!time || time.type === "table")];
  if (findsLabels && (ofLabels.length > 1 || (label && ofLabels.length === 0))) {
    throw new InputError('its table of labels is unclear. Name it in "label.embedding", or set "label.oneHot".');
  }
  if (findsTimes && (ofTimes.length > 1 || (time && ofTimes.length === 0))) {
    throw new InputError('its table of timesteps is unclear. Name it in "time.embedding".');
  }
  return { labels: findsLabels ? ofLabels[0] : named[0], times: findsTimes ? ofTimes[0] : named[1] };
}

/** Sorts a state dictionary into a chain of layers, and the tables with one row per label or timestep that it has. */
export function readLayers(
  tensors: Tensors,
  settings: MlpSettings,
): { layers: Layer[]; embedding?: Matrix; timeTable?: Matrix } {
  const { labels, times } = tableNames(tensors, settings);
  const names = settings.layers?.map(stem) ??
    weightedNames(tensors).filter((name) => name !== labels && name !== times)
      .sort(naturalOrder);
  if (names.length === 0) throw new InputError('it has no layer: no tensor is named like "net.0.weight".');
  const layers = names.map((name) => layerOf(tensors, name));

  const used = new Set<unknown>([
    settings.time?.type === "sinusoidal" && settings.time.frequencies,
    ...[labels, times].map((name) => `${name}.weight`),
    ...names.flatMap((name) => [`${name}.weight`, `${name}.bias`]),
  ]);
  const stray = [...tensors.keys()].find((key) => !used.has(key));
  if (stray !== undefined && !settings.layers) {
    throw new InputError(
      `tensor ${describe(stray)} belongs to no Linear layer. If the network does without it, list the "layers"; ` +
        "if not, export the network to ONNX.",
    );
  }
  for (let i = 1; i < layers.length; i++) {
    const [before, layer] = [layers[i - 1], layers[i]];
    if (layer.matrix.inputs === before.matrix.outputs) continue;
    throw new InputError(
      `layer ${describe(layer.name)} takes ${countOf(layer.matrix.inputs, "value")}, but ${
        describe(before.name)
      } before it ` +
        `gives ${before.matrix.outputs}. If they are out of order, list them in "layers".`,
    );
  }
  const [embedding, timeTable] = [labels, times].map((name) => name ? layerOf(tensors, name).matrix : undefined);
  return { layers, embedding, timeTable };
}
