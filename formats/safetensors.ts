import { InputError } from "../core/errors.ts";
import { sizeOf } from "../core/limits.ts";
import { isRecord } from "../core/options.ts";
import { concatBytes, ELEMENT_TYPES, type ElementType, packFloats, readElements, viewOf } from "./elements.ts";
import { cutOff, excerpt, unreadable } from "./fault.ts";
import { decodeJson } from "./json.ts";
import { byteText, refuseImpostor, refuseOtherFormat } from "./sniff.ts";
import type { Tensor } from "./tensor.ts";

const EXPECTED = "a safetensors file";
const METADATA = "__metadata__";
/** The format's own limit. */
const MAX_HEADER_BYTES = 100_000_000;

/** What a safetensors file holds. */
interface Safetensors {
  /** The arrays, by name. */
  readonly tensors: ReadonlyMap<string, Tensor>;
  /** The author's notes; empty if there are none. */
  readonly metadata: Readonly<Record<string, string>>;
}

/** One tensor's entry in the header. `begin` and `end` count from the end of the header. */
interface Entry {
  readonly key: string;
  readonly what: string;
  readonly type: ElementType;
  readonly shape: number[];
  readonly begin: number;
  readonly end: number;
}

/** Reads a safetensors file of F16, BF16, F32, F64, integer or boolean tensors. */
export function decodeSafetensors(bytes: Uint8Array, name: string): Safetensors {
  const length = headerLength(bytes, name);
  // The header starts with "{", so it is an object if it is JSON at all.
  const header = decodeJson(bytes.subarray(8, 8 + length), `${name} (header)`) as Record<string, unknown>;
  const metadata = header[METADATA] ?? {};
  if (!isRecord(metadata) || !Object.values(metadata).every((value) => typeof value === "string")) {
    throw unreadable(name, `"${METADATA}" must be an object of strings.`);
  }
  const entries = Object.keys(header).filter((key) => key !== METADATA).map((key) => entryOf(key, header[key], name));
  const body = bytes.subarray(8 + length);
  checkTiling(entries, body.length, name);
  const tensors = new Map<string, Tensor>();
  for (const { key, what, type, shape, begin, end } of entries) {
    tensors.set(key, {
      data: readElements(body.subarray(begin, end), type, { littleEndian: true, name, what }),
      shape,
    });
  }
  return { tensors, metadata: metadata as Record<string, string> };
}

function headerLength(bytes: Uint8Array, name: string): number {
  const length = bytes.length > 8 ? Number(viewOf(bytes).getBigUint64(0, true)) : Infinity;
  if (length > MAX_HEADER_BYTES || byteText(bytes.subarray(8, 9)) !== "{") {
    refuseImpostor(bytes, name, EXPECTED);
    refuseOtherFormat(bytes, name, EXPECTED);
    if (bytes.length <= 8) throw cutOff(name, "the start of the header", 9, bytes.length);
    if (bytes[7] !== 0 || byteText(bytes.subarray(8, 9)) !== "{") {
      throw unreadable(
        name,
        `the file is not ${EXPECTED}: it starts with ${excerpt(byteText(bytes.subarray(0, 16)))}.`,
      );
    }
    throw unreadable(name, `its header claims ${length} bytes, and the limit is ${MAX_HEADER_BYTES}.`);
  }
  if (8 + length > bytes.length) throw cutOff(name, "the header", length, bytes.length - 8);
  return length;
}

function isCounts(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((item) => Number.isSafeInteger(item) && item >= 0);
}

function entryOf(key: string, fields: unknown, name: string): Entry {
  const what = `tensor ${excerpt(key)}`;
  const { dtype, shape, data_offsets: offsets } = isRecord(fields) ? fields : {} as Record<string, unknown>;
  if (typeof dtype !== "string") throw unreadable(name, `${what} has no "dtype".`);
  const type = ELEMENT_TYPES.get(dtype);
  if (!type) {
    const known = [...ELEMENT_TYPES.keys()].join(", ");
    throw unreadable(name, `${what} has the "dtype" ${excerpt(dtype)}. These can be read: ${known}.`);
  }
  if (!isCounts(shape)) throw unreadable(name, `"shape" of ${what} must be a list of whole numbers.`);
  if (!isCounts(offsets) || offsets.length !== 2) {
    throw unreadable(name, `"data_offsets" of ${what} must be two whole numbers.`);
  }
  const [begin, end] = offsets;
  const needed = sizeOf(shape) * type.bytes;
  if (end - begin !== needed) {
    throw unreadable(name, `"shape" of ${what} needs ${needed} bytes of ${dtype}; "data_offsets" span ${end - begin}.`);
  }
  return { key, what, type, shape, begin, end };
}

/** The tensors must cover the data exactly. If they could overlap, a small file could claim any amount of memory. */
function checkTiling(entries: readonly Entry[], length: number, name: string): void {
  let covered = 0;
  for (const { what, begin, end } of entries.toSorted((a, b) => a.begin - b.begin || a.end - b.end)) {
    if (begin !== covered) {
      throw unreadable(name, `"data_offsets" of ${what} ${begin < covered ? "overlap another's" : "leave a gap"}.`);
    }
    covered = end;
  }
  if (covered > length) throw cutOff(name, "the tensors' data", covered, length);
  if (covered < length) {
    throw unreadable(name, `${length - covered} bytes follow the last tensor: the file is damaged.`);
  }
}

/** Writes a safetensors file: F32 from a `Float32Array`, F64 from a `Float64Array`. */
export function encodeSafetensors(
  tensors: ReadonlyMap<string, Tensor>,
  metadata?: Readonly<Record<string, string>>,
): Uint8Array {
  const header = new Map<string, object>(metadata ? [[METADATA, metadata]] : []);
  const parts: Uint8Array[] = [];
  let offset = 0;
  // Wider types go first, so that every tensor is aligned for readers that map the file.
  const ordered = [...tensors].sort(([, a], [, b]) => b.data.BYTES_PER_ELEMENT - a.data.BYTES_PER_ELEMENT);
  for (const [key, { data, shape }] of ordered) {
    if (key === METADATA) throw new InputError(`Cannot write a tensor named "${METADATA}": the format reserves it.`);
    if (sizeOf(shape) !== data.length) {
      throw new InputError(`Cannot write tensor "${key}": ${data.length} values do not fit [${shape.join(", ")}].`);
    }
    const size = data.BYTES_PER_ELEMENT;
    header.set(key, { dtype: `F${8 * size}`, shape, data_offsets: [offset, offset += data.byteLength] });
    parts.push(packFloats(data, size));
  }
  const json = new TextEncoder().encode(JSON.stringify(Object.fromEntries(header)));
  const start = new Uint8Array(8 + Math.ceil(json.length / 8) * 8).fill(" ".charCodeAt(0));
  viewOf(start).setBigUint64(0, BigInt(start.length - 8), true);
  start.set(json, 8);
  return concatBytes([start, ...parts]);
}
