import { fromHalf, toHalf } from "../../../formats/half.ts";
import type { OnnxRuntime, Tensor } from "./runtime.ts";

/** How numbers become one of ONNX's element types. */
interface ElementType {
  /** Makes the tensor's data. */
  pack(values: Float64Array): ArrayBufferView;
  /** The range of a type that holds whole numbers. */
  readonly integer?: { readonly min: number; readonly max: number };
}

const SAFE = Number.MAX_SAFE_INTEGER;

/** The element types that a model's inputs may have. */
export const ELEMENT_TYPES: Readonly<Record<string, ElementType>> = {
  float16: { pack: (values) => Uint16Array.from(values, toHalf) },
  float32: { pack: (values) => new Float32Array(values) },
  float64: { pack: (values) => values },
  bool: { pack: (values) => new Uint8Array(values), integer: { min: 0, max: 1 } },
  int8: { pack: (values) => new Int8Array(values), integer: { min: -128, max: 127 } },
  uint8: { pack: (values) => new Uint8Array(values), integer: { min: 0, max: 255 } },
  int16: { pack: (values) => new Int16Array(values), integer: { min: -(2 ** 15), max: 2 ** 15 - 1 } },
  int32: { pack: (values) => new Int32Array(values), integer: { min: -(2 ** 31), max: 2 ** 31 - 1 } },
  int64: { pack: (values) => BigInt64Array.from(values, (value) => BigInt(value)), integer: { min: -SAFE, max: SAFE } },
};

/** Numbers as a tensor of a type in `ELEMENT_TYPES`. */
export function toTensor(runtime: OnnxRuntime, type: string, values: Float64Array, dims: readonly number[]): Tensor {
  const data = ELEMENT_TYPES[type].pack(values);
  const tensor = new runtime.Tensor(type as never, data as never, dims) as Tensor;
  // Where Float16Array exists the constructor swaps the bits for one, which the native binding then reads as empty.
  return type === "float16" ? Object.defineProperty(tensor, "data", { value: data }) : tensor;
}

/** The numbers in a floating-point tensor. Half precision comes as bare bits where there is no Float16Array. */
export function valuesOf({ data }: Tensor): ArrayLike<number> {
  return data instanceof Uint16Array ? Float32Array.from(data, fromHalf) : data as ArrayLike<number>;
}
