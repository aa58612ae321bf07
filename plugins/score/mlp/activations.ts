import type { Batch, Matrix, Ops } from "../../../plugin.ts";
import type { MlpSettings } from "./settings.ts";

/** What follows a layer. */
export type Activation = NonNullable<MlpSettings["activation"]> | "identity";

/** max(x, 0) + alpha (e^min(x, 0) - 1), all times `scale`. */
function exponentialLinear(ops: Ops, x: Batch, alpha: number, scale: number): Batch {
  const below = ops.zip("add", ops.map("exp", ops.zip("min", x, 0)), -1);
  return ops.sum([scale, ops.map("relu", x)], [scale * alpha, below]);
}

/** A layer and its activation, with PyTorch's default constants. The back ends fuse those that they have themselves. */
export function layerOutput(
  ops: Ops,
  input: Batch,
  matrix: Matrix,
  addend: Batch | undefined,
  activation: Activation,
): Batch {
  const linear = (): Batch => ops.dense(input, matrix, addend);
  switch (activation) {
    case "elu":
      return exponentialLinear(ops, linear(), 1, 1);
    case "selu":
      return exponentialLinear(ops, linear(), 1.6732632423543772, 1.0507009873554805);
    case "leaky-relu": {
      const x = linear();
      return ops.zip("max", x, ops.sum([0.01, x]));
    }
    case "mish": {
      const x = linear();
      // Past 20 the factor is 1 to the last bit, and the exponential would soon overflow.
      const softplus = ops.map("log", ops.zip("add", ops.map("exp", ops.zip("min", x, 20)), 1));
      return ops.zip("multiply", x, ops.map("tanh", softplus));
    }
    default:
      return ops.dense(input, matrix, addend, activation);
  }
}
