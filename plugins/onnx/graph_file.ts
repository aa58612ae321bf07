/** What can be read from an .onnx file, and changed in it, without a runtime. Field numbers are those of onnx.proto. */
import { cutOff, excerpt, unreadable } from "../../formats/fault.ts";
import { refuseImpostor, refuseOtherFormat } from "../../formats/sniff.ts";
import type { Port } from "./runtime.ts";

const EXPECTED = "an ONNX model";

type Message = "model" | "function" | "graph" | "node" | "attribute" | "sparse" | "tensor";

/** The fields of onnx.proto through which a message can hold a tensor. */
const CHILDREN: Readonly<Record<Message, Readonly<Record<number, Message>>>> = {
  model: { 7: "graph", 25: "function" },
  function: { 7: "node" },
  graph: { 1: "node", 5: "tensor", 15: "sparse" },
  node: { 5: "attribute" },
  attribute: { 5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse" },
  sparse: { 1: "tensor", 2: "tensor" },
  tensor: {},
};
const EXTERNAL_DATA = 13;

/** The names that ONNX Runtime gives element types, by their numbers. */
const TYPE_NAMES = ("undefined float32 uint8 int8 uint16 int16 int32 int64 string bool float16 float64 uint32 uint64 " +
  "complex64 complex128 bfloat16").split(" ");

/** A field of a protobuf message. */
interface Field {
  readonly number: number;
  /** The value of a whole-number field. */
  readonly whole?: number;
  /** A view of the contents of a length-delimited field. */
  readonly contents?: Uint8Array;
  /** A view of all of it, with its tag. */
  readonly encoded: Uint8Array;
}

function* fields(bytes: Uint8Array, name: string): Generator<Field> {
  let at = 0;
  const damaged = (): Error => unreadable(name, "the file is cut off or damaged. Download or export it again.");
  const varint = (): number => {
    for (let value = 0, scale = 1; at < bytes.length && scale < 2 ** 70; scale *= 128) {
      value += (bytes[at] & 127) * scale;
      if (bytes[at++] < 128) return value;
    }
    throw damaged();
  };
  while (at < bytes.length) {
    const [start, tag] = [at, varint()];
    const wire = tag % 8;
    const whole = wire === 0 ? varint() : undefined;
    const length = wire === 0 ? 0 : wire === 2 ? varint() : wire === 1 ? 8 : wire === 5 ? 4 : Infinity;
    if (length === Infinity) throw damaged();
    if (length > bytes.length - at) throw cutOff(name, "a part of the model", length, bytes.length - at);
    at += length;
    const contents = wire === 2 ? bytes.subarray(at - length, at) : undefined;
    yield { number: (tag - wire) / 8, whole, contents, encoded: bytes.subarray(start, at) };
  }
}

const decoder = new TextDecoder();
const text = (bytes?: Uint8Array): string => decoder.decode(bytes);

/** The fields with this number. */
function fieldsAt(message: Uint8Array | undefined, number: number, name: string): Field[] {
  return message ? [...fields(message, name)].filter((field) => field.number === number) : [];
}

/** The key and the value of one entry of a tensor's external data. */
function entryOf(entry: Uint8Array, name: string): string[] {
  return [1, 2].map((number) => text(fieldsAt(entry, number, name)[0]?.contents));
}

/** The runtime's own .ort format is no protobuf, and holds all its weights. */
const isOrtFormat = (model: Uint8Array): boolean => text(model.subarray(4, 8)) === "ORTM";

/**
 * The files in which an ONNX model keeps its weights, each with the least size that it must have. Also refuses bytes
 * that are not a whole model, which the runtime reports only as "protobuf parsing failed".
 */
export function externalFiles(model: Uint8Array, name: string): Map<string, number> {
  const files = new Map<string, number>();
  if (isOrtFormat(model)) return files;
  // Writers put fields in order, so a model starts with field 1, its format's version.
  if (model[0] !== 0x08 || text(model.subarray(8, 10)) === '{"') {
    refuseImpostor(model, name, EXPECTED);
    refuseOtherFormat(model, name, EXPECTED);
    throw unreadable(name, `the file is not ${EXPECTED}. From PyTorch, write one with torch.onnx.export.`);
  }

  const pending: (readonly [Message, Uint8Array])[] = [["model", model]];
  for (const [kind, bytes] of pending) {
    const entries = new Map<string, string>();
    for (const { number, contents } of fields(bytes, name)) {
      if (contents && CHILDREN[kind][number]) pending.push([CHILDREN[kind][number], contents]);
      if (!contents || kind !== "tensor" || number !== EXTERNAL_DATA) continue;
      const [key, value] = entryOf(contents, name);
      entries.set(key, value);
    }
    const location = entries.get("location");
    if (location === undefined) continue;
    // A downloaded model must not be able to name any file or address that it likes.
    if (location === "" || /^[\\/]|:|(^|[\\/])\.\.([\\/]|$)/.test(location)) {
      throw unreadable(name, `it keeps weights in ${excerpt(location)}, and they must be in its folder or below.`);
    }
    const end = Number(entries.get("offset") ?? 0) + Number(entries.get("length") ?? 0);
    files.set(location, Math.max(files.get(location) ?? 0, end || 0));
  }
  return files;
}

const lengthOf = (parts: readonly Uint8Array[]): number => parts.reduce((sum, { length }) => sum + length, 0);

/** The parts of a length-delimited field. */
function delimited(number: number, parts: readonly Uint8Array[]): Uint8Array[] {
  const varint = (value: number): number[] =>
    value < 128 ? [value] : [128 + value % 128, ...varint(Math.floor(value / 128))];
  return [Uint8Array.from([...varint(8 * number + 2), ...varint(lengthOf(parts))]), ...parts];
}

/** A model that `externalFiles` accepted, with other names for the files of its weights. */
export function renameExternalFiles(model: Uint8Array, names: ReadonlyMap<string, string>): Uint8Array {
  const string = (number: number, value: string): Uint8Array[] => delimited(number, [new TextEncoder().encode(value)]);
  const rewrite = (kind: Message, bytes: Uint8Array): Uint8Array[] =>
    [...fields(bytes, "")].flatMap(({ number, contents, encoded }) => {
      if (contents && CHILDREN[kind][number]) return delimited(number, rewrite(CHILDREN[kind][number], contents));
      const [key, value] = contents && kind === "tensor" && number === EXTERNAL_DATA ? entryOf(contents, "") : [];
      return key === "location" ? delimited(number, [...string(1, key), ...string(2, names.get(value)!)]) : [encoded];
    });
  const parts = rewrite("model", model);
  const renamed = new Uint8Array(lengthOf(parts));
  parts.reduce((at, part) => (renamed.set(part, at), at + part.length), 0);
  return renamed;
}

/** The inputs and outputs that a model declares, unless it is in the .ort format. */
export function declaredPorts(model: Uint8Array, name: string): { inputs: Port[]; outputs: Port[] } | undefined {
  if (isOrtFormat(model)) return undefined;
  const all = (message: Uint8Array | undefined, number: number): Field[] => fieldsAt(message, number, name);
  const inner = (message: Uint8Array | undefined, number: number): Uint8Array | undefined =>
    all(message, number)[0]?.contents;
  const portOf = ({ contents }: Field): Port => {
    const tensor = inner(inner(contents, 2), 1);
    const shape = all(inner(tensor, 2), 1).map(({ contents: axis }) => {
      // Some writers mark a free axis with -1, which reads as a huge number.
      const length = all(axis, 1)[0]?.whole ?? Infinity;
      return Number.isSafeInteger(length) ? length : text(inner(axis, 2));
    });
    return { name: text(inner(contents, 1)), type: tensor && TYPE_NAMES[all(tensor, 1)[0]?.whole ?? 0], shape };
  };
  const graph = inner(model, 7);
  // Older exporters list every weight among the inputs.
  const weights = new Set(all(graph, 5).map(({ contents }) => text(inner(contents, 8))));
  return {
    inputs: all(graph, 11).map(portOf).filter((port) => !weights.has(port.name)),
    outputs: all(graph, 12).map(portOf),
  };
}
