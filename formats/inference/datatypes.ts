import { ELEMENT_TYPES, type ElementType } from "../elements.ts";
import { toBfloat16, toHalf } from "../half.ts";

/** One of the protocol's numeric element types. */
interface Datatype {
  /** Its size, and how it is read. */
  readonly element: ElementType;
  /** Writes one value, little-endian. */
  write(view: DataView, at: number, value: number): void;
  /** The range of a type that holds whole numbers. */
  readonly integer?: { readonly min: number; readonly max: number };
}

function datatype(element: string, write: Datatype["write"], range?: readonly [number, number]): Datatype {
  return { element: ELEMENT_TYPES.get(element)!, write, integer: range && { min: range[0], max: range[1] } };
}

const SAFE = Number.MAX_SAFE_INTEGER;

/** The element types, under the protocol's names. */
export const DATATYPES: ReadonlyMap<string, Datatype> = new Map([
  ["FP16", datatype("F16", (view, at, value) => view.setUint16(at, toHalf(value), true))],
  ["BF16", datatype("BF16", (view, at, value) => view.setUint16(at, toBfloat16(value), true))],
  ["FP32", datatype("F32", (view, at, value) => view.setFloat32(at, value, true))],
  ["FP64", datatype("F64", (view, at, value) => view.setFloat64(at, value, true))],
  ["BOOL", datatype("BOOL", (view, at, value) => view.setUint8(at, value), [0, 1])],
  ["INT8", datatype("I8", (view, at, value) => view.setInt8(at, value), [-128, 127])],
  ["UINT8", datatype("U8", (view, at, value) => view.setUint8(at, value), [0, 255])],
  ["INT16", datatype("I16", (view, at, value) => view.setInt16(at, value, true), [-(2 ** 15), 2 ** 15 - 1])],
  ["UINT16", datatype("U16", (view, at, value) => view.setUint16(at, value, true), [0, 2 ** 16 - 1])],
  ["INT32", datatype("I32", (view, at, value) => view.setInt32(at, value, true), [-(2 ** 31), 2 ** 31 - 1])],
  ["UINT32", datatype("U32", (view, at, value) => view.setUint32(at, value, true), [0, 2 ** 32 - 1])],
  ["INT64", datatype("I64", (view, at, value) => view.setBigInt64(at, BigInt(value), true), [-SAFE, SAFE])],
  ["UINT64", datatype("U64", (view, at, value) => view.setBigUint64(at, BigInt(value), true), [0, SAFE])],
]);
