/**
 * Makes an exported graph cheaper for the native runtime on a CPU, with the same results up to rounding. Weights that the
 * file holds itself become references to it, so that they are mapped and not copied, and two patterns are replaced.
 */
import type { OnnxAttribute, OnnxNode, OnnxTensor } from "../../../../formats/onnx_writer.ts";
import { type Change, encodeOutline, type GraphNode, type Outline, readOutline, type ReadRange } from "./outline.ts";

/** How the nodes of a graph are connected. */
interface Links extends Pick<Outline, "floats"> {
  /** The node that computes a value, if it is of this operator. */
  source(value: string, operator: string): GraphNode | undefined;
  /** The same, if nothing else uses the value. */
  soleSource(value: string, operator: string): GraphNode | undefined;
}

/** Gathers the nodes and constants that replace `last`, under names that begin with its output's. */
function replacement(last: GraphNode, removed: readonly GraphNode[]) {
  const [nodes, tensors] = [[] as OnnxNode[], [] as OnnxTensor[]];
  const fresh = (): string => `${last.outputs[0]}/streamlined/${nodes.length + tensors.length}`;
  const op = (operator: string, inputs: string[], attributes: Record<string, OnnxAttribute> = {}, output = fresh()) => {
    nodes.push({ operator, inputs, output, attributes });
    return output;
  };
  return {
    op,
    constant(shape: readonly number[], data: Float32Array | BigInt64Array): string {
      tensors.push({ name: fresh(), type: data instanceof Float32Array ? "float32" : "int64", shape, data });
      return tensors.at(-1)!.name;
    },
    finish(operator: string, inputs: string[], attributes?: Record<string, OnnxAttribute>): Change {
      op(operator, inputs, attributes, last.outputs[0]);
      return { removed: [last, ...removed], nodes, tensors };
    },
  };
}

const has = (node: GraphNode | undefined, attributes: Readonly<Record<string, unknown>>): node is GraphNode =>
  node !== undefined && Object.entries(attributes).every(([name, value]) => `${node.attributes[name]}` === `${value}`);

/**
 * softmax(Q K) V, as PyTorch exports scaled dot-product attention, in one operation that never holds the scores: at 512
 * by 512 they are a gigabyte. Each head becomes a row of the batch, as the graph does not state how many there are.
 */
function fuseAttention(last: GraphNode, { source, soleSource }: Links): Change | undefined {
  const softmax = last.operator === "MatMul" ? soleSource(last.inputs[0], "Softmax") : undefined;
  const scores = has(softmax, { axis: -1 }) && soleSource(softmax.inputs[0], "MatMul");
  if (!scores) return undefined;
  const [query, keys, values] = [...scores.inputs, last.inputs[1]];
  const transposed = (scaled: string): GraphNode | undefined =>
    source(source(scaled, "Mul")?.inputs[0] ?? "", "Transpose");
  const byHead = { perm: [0, 2, 1, 3] };
  if (!has(transposed(query), byHead) || !has(transposed(keys), { perm: [0, 2, 3, 1] })) return undefined;
  if (!has(source(values, "Transpose"), byHead)) return undefined;
  const { op, constant, finish } = replacement(last, [softmax!, scores]);
  const [any, lastTwo] = [constant([1], BigInt64Array.of(-1n)), constant([2], BigInt64Array.of(2n, 3n))];
  const rows = (x: string): string =>
    op("Reshape", [x, op("Concat", [any, op("Gather", [op("Shape", [x]), lastTwo])], { axis: 0 })]);
  const inputs = [query, op("Transpose", [keys], { perm: [0, 1, 3, 2] }), values].map(rows);
  const answer = op("com.microsoft:MultiHeadAttention", inputs, { num_heads: 1, scale: { float: 1 } });
  return finish("Reshape", [answer, op("Shape", [query])]);
}

/**
 * A 3 by 3 convolution of a picture whose pixels were just doubled sees only 2 by 2 of the old ones. So four 2 by 2
 * convolutions of the small picture, one for each place in a doubled pixel, do its work with 4/9 of the products.
 */
function foldUpsampling(last: GraphNode, { floats, source, soleSource }: Links): Change | undefined {
  const plain = { kernel_shape: [3, 3], pads: [1, 1, 1, 1], strides: [1, 1], dilations: [1, 1], group: 1 };
  if (last.operator !== "Conv" || !has(last, plain)) return undefined;
  const [doubled, weights, ...bias] = last.inputs;
  const resize = soleSource(doubled, "Resize");
  const [outputs, inputs] = floats.get(weights) ?? [Infinity, Infinity];
  // The new weights are computed each time that the network is opened, which only pays on a narrow, large picture.
  if (outputs * inputs > 512 * 512) return undefined;
  if (!has(resize, { mode: "nearest", coordinate_transformation_mode: "asymmetric", nearest_mode: "floor" })) return;
  const scales = resize.inputs[2] ?? "";
  if (!has(source(scales, "Constant"), { value: [1, 1, 2, 2] })) return undefined;
  const { op, constant, finish } = replacement(last, [resize]);
  const shaped = (x: string, ...shape: number[]): string =>
    op("Reshape", [x, constant([shape.length], BigInt64Array.from(shape, BigInt))]);
  const taps = shaped(weights, -1, 9);
  const places = [[0, 0], [0, 1], [1, 0], [1, 1]].map(([down, across]) => {
    // Along an axis, tap t of the old kernel falls on tap (t + 1 - place) / 2 of the new one.
    const sums = new Float32Array(9 * 4);
    for (let tap = 0; tap < 9; tap++) {
      sums[4 * tap + 2 * (Math.floor(tap / 3) + 1 - down >> 1) + (tap % 3 + 1 - across >> 1)] = 1;
    }
    const kernel = shaped(op("MatMul", [taps, constant([9, 4], sums)]), outputs, inputs, 2, 2);
    return op("Conv", [resize.inputs[0], kernel, ...bias], { pads: [1 - down, 1 - across, down, across] });
  });
  return finish("DepthToSpace", [op("Concat", places, { axis: 1 })], { blocksize: 2 });
}

function linksOf({ nodes, outputs, floats }: Outline): Links {
  const sources = new Map(nodes.flatMap((node) => node.outputs.map((value) => [value, node])));
  const uses = new Map<string, number>();
  for (const value of [...outputs, ...nodes.flatMap((node) => node.inputs)]) {
    uses.set(value, (uses.get(value) ?? 0) + 1);
  }
  const source: Links["source"] = (value, operator) =>
    sources.get(value)?.operator === operator ? sources.get(value) : undefined;
  return {
    floats,
    source,
    soleSource: (value, operator) => uses.get(value) === 1 ? source(value, operator) : undefined,
  };
}

/** The streamlined graph of the file `location`, or nothing if it is damaged, which opening it will then explain. */
export async function streamlined(read: ReadRange, size: number, location: string): Promise<Uint8Array | undefined> {
  const outline = await readOutline(read, size, location).catch(() => undefined);
  if (!outline?.nodes.length) return undefined;
  const { nodes, opsets } = outline;
  // The replacements are for float32 alone. Before version 13, Softmax had another meaning.
  const fits = outline.float32 && (opsets.get("") ?? 0) >= 13 && !nodes.some((node) => node.nested);
  const links = linksOf(outline);
  const changes = fits ? nodes.flatMap((node) => fuseAttention(node, links) ?? foldUpsampling(node, links) ?? []) : [];
  return encodeOutline(outline, changes);
}
