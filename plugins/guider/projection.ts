import type { Batch, Ops } from "../../plugin.ts";

/** Each row's squared length. The floor lets a row of zeros be divided by it. */
export function squaredLength({ dot, zip }: Ops, x: Batch): Batch {
  return zip("max", dot(x, x), 1e-20);
}

/** The part of each row of `x` that lies along the same row of `axis`. */
export function projection(ops: Ops, x: Batch, axis: Batch): Batch {
  return ops.zip("multiply", axis, ops.zip("divide", ops.dot(x, axis), squaredLength(ops, axis)));
}
