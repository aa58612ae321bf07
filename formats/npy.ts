import { sizeOf } from "../core/limits.ts";
import { concatBytes, ELEMENT_TYPES, type ElementType, readElements, viewOf } from "./elements.ts";
import { cutOff, excerpt, unreadable } from "./fault.ts";
import { byteText, refuseImpostor, refuseOtherFormat } from "./sniff.ts";
import type { Tensor } from "./tensor.ts";

const MAGIC = "\x93NUMPY";
const EXPECTED = "a NumPy .npy array";
const MAX_HEADER_BYTES = 65535;
const MAX_AXES = 64;

/** The kinds of NumPy type that hold no real numbers. */
const OTHER_KINDS: Readonly<Record<string, string>> = {
  O: "pickled Python objects",
  c: "complex numbers",
  U: "text",
  S: "text",
  M: "dates",
  m: "time spans",
  V: "raw records",
};

/** Reads a NumPy array: versions 1 to 3, C or Fortran order, either byte order, floats, integers and booleans. */
export function decodeNpy(bytes: Uint8Array, name: string): Tensor {
  if (bytes.length === 0 || !MAGIC.startsWith(byteText(bytes.subarray(0, MAGIC.length)))) {
    refuseImpostor(bytes, name, EXPECTED);
    refuseOtherFormat(bytes, name, EXPECTED);
    const start = excerpt(byteText(bytes.subarray(0, 16)));
    throw unreadable(name, `the file is not ${EXPECTED}: it starts with ${start}. Save it with numpy.save.`);
  }
  if (bytes.length < 12) throw cutOff(name, "the start of the header", 12, bytes.length);
  const version = bytes[6];
  if (version < 1 || version > 3) throw unreadable(name, `it is in .npy version ${version}; 1 to 3 can be read.`);
  const start = version === 1 ? 10 : 12;
  const length = version === 1 ? viewOf(bytes).getUint16(8, true) : viewOf(bytes).getUint32(8, true);
  if (start + length > bytes.length) throw cutOff(name, "the header", length, bytes.length - start);
  if (length > MAX_HEADER_BYTES) {
    throw unreadable(name, `its header has ${length} bytes, and the limit is ${MAX_HEADER_BYTES}.`);
  }

  const header = byteText(bytes.subarray(start, start + length));
  const { type, littleEndian } = typeIn(header, name);
  const shape = shapeIn(header, name);
  const fortran = fieldIn(header, "fortran_order", /True|False/, name) === "True";
  const body = bytes.subarray(start + length);
  const needed = sizeOf(shape) * type.bytes;
  if (needed > body.length) throw cutOff(name, `the shape [${shape.join(", ")}]`, needed, body.length);
  if (needed < body.length) {
    throw unreadable(
      name,
      `${body.length - needed} bytes follow the array of shape [${shape.join(", ")}]. The file is damaged or holds ` +
        "several arrays; save one array to a file.",
    );
  }
  const data = readElements(body, type, { littleEndian, name, what: "the array" });
  return { data: fortran ? toRowMajor(data, shape) : data, shape };
}

/** The header is a Python dictionary literal with three keys, in any order. */
function fieldIn(header: string, key: string, value: RegExp, name: string): string {
  const found = new RegExp(`['"]${key}['"]\\s*:\\s*(${value.source})`).exec(header);
  if (!found) throw unreadable(name, `the header has no valid "${key}": ${excerpt(header.trim())}.`);
  return found[1];
}

function typeIn(header: string, name: string): { type: ElementType; littleEndian: boolean } {
  const field = fieldIn(header, "descr", /\[|'[^']*'|"[^"]*"/, name);
  const descr = field.slice(1, -1);
  const [, order, kind = "", size] = /^([<>|=]?)([a-zA-Z])(\d*)/.exec(descr) ?? [];
  const key = kind + size === "b1" ? "BOOL" : kind.toUpperCase() + 8 * Number(size);
  const type = /^[<>|=]?[fiub]\d$/.test(descr) ? ELEMENT_TYPES.get(key) : undefined;
  if (type) return { type, littleEndian: order !== ">" };
  const holds = field === "["
    ? "a list of named fields"
    : `${excerpt(descr)} (${OTHER_KINDS[kind] ?? "an unsupported type"})`;
  throw unreadable(name, `"descr" is ${holds}. Save a plain array of float16, float32, float64, integers or booleans.`);
}

function shapeIn(header: string, name: string): number[] {
  const tuple = fieldIn(header, "shape", /\([^()]*\)/, name);
  const items = tuple.slice(1, -1).split(",").map((item) => item.trim());
  if (items.at(-1) === "") items.pop();
  // Python 2 wrote an L after long integers.
  if (items.length > MAX_AXES || !items.every((item) => /^\d{1,15}L?$/.test(item))) {
    throw unreadable(name, `"shape" must be at most ${MAX_AXES} whole numbers, received ${excerpt(tuple)}.`);
  }
  return items.map((item) => parseInt(item));
}

function toRowMajor(data: Tensor["data"], shape: readonly number[]): Tensor["data"] {
  const result = data.slice();
  const strides = shape.map((_, axis) => sizeOf(shape.slice(axis + 1)));
  const index = shape.map(() => 0);
  let to = 0;
  for (let from = 0; from < data.length; from++) {
    result[to] = data[from];
    // An odometer whose first axis turns fastest.
    for (let axis = 0; axis < shape.length; axis++) {
      to += strides[axis];
      if (++index[axis] < shape[axis]) break;
      to -= strides[axis] * shape[axis];
      index[axis] = 0;
    }
  }
  return result;
}

/** The bytes that come before the little-endian floats of a version 1 file. */
export function npyHeader(shape: readonly number[], precision: "f32" | "f64"): Uint8Array {
  const tuple = shape.length === 1 ? `${shape[0]},` : shape.join(", ");
  const fields = `{'descr': '<f${precision === "f32" ? 4 : 8}', 'fortran_order': False, 'shape': (${tuple}), }`;
  // Padding starts the data on a multiple of 64 bytes, so that it can be memory-mapped.
  const length = Math.ceil((fields.length + 11) / 64) * 64 - 10;
  return concatBytes([
    Uint8Array.from(MAGIC, (character) => character.charCodeAt(0)),
    Uint8Array.of(1, 0, length & 255, length >> 8),
    new TextEncoder().encode(`${fields.padEnd(length - 1)}\n`),
  ]);
}
