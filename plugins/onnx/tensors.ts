import type { Values } from "../../plugin.ts";
import { fromHalf, toHalf } from "../../formats/half.ts";
import type { Tensor } from "./runtime.ts";

/** How numbers become one of ONNX's element types. */
interface ElementType {
  /** Makes the tensor's data. */
  pack(values: ArrayLike<number>): ArrayBufferView;
  /** The range of a type that holds whole numbers. */
  readonly integer?: { readonly min: number; readonly max: number };
}

const SAFE = Number.MAX_SAFE_INTEGER;

/** The element types that a model's inputs may have. */
export const ELEMENT_TYPES: Readonly<Record<string, ElementType>> = {
  float16: { pack: (values) => Uint16Array.from(values, toHalf) },
  float32: { pack: (values) => values instanceof Float32Array ? values : new Float32Array(values) },
  float64: { pack: (values) => new Float64Array(values) },
  bool: { pack: (values) => new Uint8Array(values), integer: { min: 0, max: 1 } },
  int8: { pack: (values) => new Int8Array(values), integer: { min: -128, max: 127 } },
  uint8: { pack: (values) => new Uint8Array(values), integer: { min: 0, max: 255 } },
  int16: { pack: (values) => new Int16Array(values), integer: { min: -(2 ** 15), max: 2 ** 15 - 1 } },
  uint16: { pack: (values) => new Uint16Array(values), integer: { min: 0, max: 2 ** 16 - 1 } },
  uint32: { pack: (values) => new Uint32Array(values), integer: { min: 0, max: 2 ** 32 - 1 } },
  int32: { pack: (values) => new Int32Array(values), integer: { min: -(2 ** 31), max: 2 ** 31 - 1 } },
  int64: { pack: (values) => BigInt64Array.from(values, (value) => BigInt(value)), integer: { min: -SAFE, max: SAFE } },
};

/** Flat, row-major numbers and their shape, whatever type the network holds them in. */
export interface Shaped<Data = ArrayLike<number>> {
  /** The numbers. A boolean is 0 or 1. */
  readonly data: Data;
  /** The shape. */
  readonly shape: readonly number[];
}

/**
 * Numbers as a tensor of a type in `ELEMENT_TYPES`. Both runtimes take a plain object. Their own constructor would need
 * the module, and swaps half-precision bits for a Float16Array, which the native binding then reads as empty.
 */
export function toTensor(type: string, { data, shape }: Shaped): Tensor & { readonly location: "cpu" } {
  return { type, data: ELEMENT_TYPES[type].pack(data), dims: shape, location: "cpu" };
}

/** The numbers in a tensor. Half precision comes as bare bits where there is no Float16Array. */
export function fromTensor({ type, data, dims: shape }: Tensor): Shaped<Values> {
  if (data instanceof Float32Array || data instanceof Float64Array) return { data, shape };
  if (type !== "float16") return { data: Float64Array.from(data as ArrayLike<number | bigint>, Number), shape };
  const halves = data as ArrayLike<number>;
  return { data: data instanceof Uint16Array ? Float32Array.from(halves, fromHalf) : new Float32Array(halves), shape };
}
