import { unreadable } from "./fault.ts";
import { fromBfloat16, fromHalf } from "./half.ts";

/** How one number is stored in a binary file. */
export interface ElementType {
  /** Its size. */
  readonly bytes: number;
  /** The narrowest array that holds every such number. */
  readonly holder: Float32ArrayConstructor | Float64ArrayConstructor;
  /** Reads one. A 64-bit integer comes as a bigint. */
  read(view: DataView, at: number, littleEndian: boolean): number | bigint;
}

function element(bytes: number, holder: ElementType["holder"], read: ElementType["read"]): ElementType {
  return { bytes, holder, read };
}

/** The element types, under their safetensors names. */
export const ELEMENT_TYPES: ReadonlyMap<string, ElementType> = new Map([
  ["F16", element(2, Float32Array, (view, at, little) => fromHalf(view.getUint16(at, little)))],
  ["BF16", element(2, Float32Array, (view, at, little) => fromBfloat16(view.getUint16(at, little)))],
  ["F32", element(4, Float32Array, (view, at, little) => view.getFloat32(at, little))],
  ["F64", element(8, Float64Array, (view, at, little) => view.getFloat64(at, little))],
  ["I8", element(1, Float32Array, (view, at) => view.getInt8(at))],
  ["U8", element(1, Float32Array, (view, at) => view.getUint8(at))],
  ["I16", element(2, Float32Array, (view, at, little) => view.getInt16(at, little))],
  ["U16", element(2, Float32Array, (view, at, little) => view.getUint16(at, little))],
  ["I32", element(4, Float64Array, (view, at, little) => view.getInt32(at, little))],
  ["U32", element(4, Float64Array, (view, at, little) => view.getUint32(at, little))],
  ["I64", element(8, Float64Array, (view, at, little) => view.getBigInt64(at, little))],
  ["U64", element(8, Float64Array, (view, at, little) => view.getBigUint64(at, little))],
  ["BOOL", element(1, Float32Array, (view, at) => view.getUint8(at) ? 1 : 0)],
]);

/** The most values in one array that is read from a file. */
const MAX_VALUES = 2 ** 28;

/** A view of exactly these bytes, which may be a slice of a larger buffer at any alignment. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Copies packed numbers out of the file `name`. `what` is the array's name in a message. */
export function readElements(
  bytes: Uint8Array,
  type: ElementType,
  { littleEndian, name, what }: { littleEndian: boolean; name: string; what: string },
): Float32Array | Float64Array {
  const count = bytes.length / type.bytes;
  if (count > MAX_VALUES) throw unreadable(name, `${what} has ${count} values, and the limit is ${MAX_VALUES}.`);
  const view = viewOf(bytes);
  const data = new type.holder(count);
  for (let i = 0; i < count; i++) {
    const value = type.read(view, i * type.bytes, littleEndian);
    data[i] = Number(value);
    if (typeof value === "bigint" && BigInt(data[i]) !== value) {
      throw unreadable(name, `value ${i} of ${what} is ${value}, which no 64-bit float holds exactly.`);
    }
  }
  return data;
}

/** Packs numbers as little-endian floats of `size` bytes each. */
export function packFloats(values: Float32Array | Float64Array, size: number): Uint8Array {
  const bytes = new Uint8Array(values.length * size);
  const view = viewOf(bytes);
  if (size === 4) { for (let i = 0; i < values.length; i++) view.setFloat32(4 * i, values[i], true); }
  else for (let i = 0; i < values.length; i++) view.setFloat64(8 * i, values[i], true);
  return bytes;
}

/** The parts, one after another. */
export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}
