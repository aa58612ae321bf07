/** PyTorch's layers as ONNX operators. An image is [batch, channels, height, width], and rows are [rows, features]. */
import * as z from "zod/mini";
import { InputError } from "../../plugin.ts";
import type { Value } from "./graph.ts";
import { type Module, toFloat } from "./weights.ts";

/** x sigmoid(slope x). The native runtime fuses the operators into one. */
const swish = (x: Value, slope = 1): Value => x.mul(x.mul(slope).op("Sigmoid"));

/** The activation functions, by their names in diffusers and transformers. */
export const ACTIVATIONS = {
  silu: (x) => swish(x),
  swish: (x) => swish(x),
  mish: (x) => x.mul(x.op("Softplus").op("Tanh")),
  relu: (x) => x.op("Relu"),
  gelu: (x) => x.op("com.microsoft:Gelu"),
  gelu_new: (x) => x.op("com.microsoft:FastGelu"),
  gelu_pytorch_tanh: (x) => x.op("com.microsoft:FastGelu"),
  quick_gelu: (x) => swish(x, 1.702),
} satisfies Record<string, (x: Value) => Value>;

/** The name of an activation function. */
export type Activation = keyof typeof ACTIVATIONS;

/** The schema of an `Activation`. */
export const activationKey: z.ZodMiniType<Activation, Activation> = z.enum(Object.keys(ACTIVATIONS) as Activation[]);

interface ConvSettings {
  readonly kernel?: number;
  readonly stride?: number;
  /** Top, left, bottom and right. Default: what keeps the size. */
  readonly pads?: readonly number[];
  readonly bias?: boolean;
}

/** `nn.Conv2d`, 3 by 3 unless told otherwise. */
export function conv(x: Value, module: Module, width: number, settings: ConvSettings = {}): Value {
  const { kernel = 3, stride = 1, pads = Array(4).fill((kernel - 1) / 2), bias = true } = settings;
  const weight = module.tensor("weight", [width, x.width, kernel, kernel]);
  const attributes = { kernel_shape: [kernel, kernel], strides: [stride, stride], pads, dilations: [1, 1], group: 1 };
  return x.op("Conv", bias ? [weight, module.tensor("bias", [width])] : [weight], attributes).withWidth(width);
}

interface LinearSettings {
  readonly bias?: boolean;
  /** Whether it was saved as a 1 by 1 convolution, which has the same bytes. */
  readonly savedAsConv?: boolean;
  /** Which half to compute, of a layer that is twice as wide. */
  readonly half?: 0 | 1;
}

/** `nn.Linear` on rows. `Gemm` takes the weight as PyTorch saves it, where `MatMul` would need a transposed copy. */
export function linear(x: Value, module: Module, width: number, settings: LinearSettings = {}): Value {
  const { bias = true, savedAsConv = false, half } = settings;
  const saved = half === undefined ? width : 2 * width;
  const skip = (half ?? 0) * width;
  const weight = module.tensor("weight", [saved, x.width, ...savedAsConv ? [1, 1] : []], {
    shape: [width, x.width],
    skip: skip * x.width,
  });
  const others = bias ? [weight, module.tensor("bias", [saved], { shape: [width], skip })] : [weight];
  return x.op("Gemm", others, { transB: 1 }).withWidth(width);
}

/** `nn.Embedding`. Only the rows that are looked up are widened to f32, so the table is never copied. */
export function embedding(ids: Value, module: Module, entries: number, width: number): Value {
  return toFloat(module.stored("weight", [entries, width]).op("Gather", [ids]));
}

/** `nn.LayerNorm`. */
export function layerNorm(x: Value, module: Module, eps = 1e-5): Value {
  const affine = [module.tensor("weight", [x.width]), module.tensor("bias", [x.width])];
  return x.op("LayerNormalization", affine, { epsilon: { float: eps } });
}

/** `nn.GroupNorm` on an image. */
export function groupNorm(x: Value, module: Module, groups: number, eps: number): Value {
  if (x.width % groups !== 0) {
    throw new InputError(`"norm_num_groups" is ${groups}, which does not divide a layer's ${x.width} channels.`);
  }
  const affine = (shape: number[]): Value[] =>
    ["weight", "bias"].map((name) => module.tensor(name, [x.width], { shape }));
  const epsilon = { float: eps };
  if (x.graph.onCpu) {
    // One pass where the form below takes three, and its sums stay exact on large pictures. WebGPU refuses it.
    const each = x.width / groups;
    const grouped = x.reshape([0, groups, each, -1]);
    return grouped.op("LayerNormalization", affine([groups, each, 1]), { axis: 2, epsilon }).reshape(x.shape());
  }
  const [weight, bias] = affine([x.width, 1, 1]);
  const neutral = [1, 0].map((value) => x.graph.floats(Array(groups).fill(value)));
  const normal = x.reshape([0, groups, -1]).op("InstanceNormalization", neutral, { epsilon });
  return normal.reshape(x.shape()).mul(weight).add(bias);
}

/** Repeats each pixel `factor` times each way, or as often as gives the height and width of another image. */
export function enlarge(x: Value, to: number | Value): Value {
  const size = typeof to === "number"
    ? [x.graph.node("Constant", [], { value: { floats: [1, 1, to, to] } })]
    : [undefined, x.graph.join(x.shape(0, 2), to.shape(2))];
  const nearest = { mode: "nearest", coordinate_transformation_mode: "asymmetric", nearest_mode: "floor" };
  return x.op("Resize", [undefined, ...size], nearest);
}

/** An image as one row for each pixel. */
export function toRows(image: Value): Value {
  return image.transpose(0, 2, 3, 1).reshape([-1, image.width]);
}

/** The reverse of `toRows`. */
export function toImage(rows: Value, like: Value): Value {
  return rows.reshape(rows.graph.join(like.shape(0, 1), like.shape(2), rows.width)).transpose(0, 3, 1, 2);
}

/**
 * Scaled dot-product attention on the rows of `batch` samples. The fused operator works in tiles, so it never holds
 * the whole matrix of scores.
 */
export function attend([query, key, value]: readonly Value[], heads: number, batch: Value): Value {
  const shape = query.graph.join(batch, -1, query.width);
  return query.reshape(shape)
    .op("com.microsoft:MultiHeadAttention", [key.reshape(shape), value.reshape(shape)], { num_heads: heads })
    .reshape([-1, query.width]);
}
