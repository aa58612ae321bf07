import { cutOff, excerpt, unreadable } from "../../../formats/fault.ts";
import { refuseImpostor, refuseOtherFormat } from "../../../formats/sniff.ts";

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

/** The length-delimited fields of a protobuf message, as views. Numeric fields are skipped. */
function* fields(bytes: Uint8Array, name: string): Generator<readonly [number, Uint8Array]> {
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
    const tag = varint();
    const wire = tag % 8;
    if (wire === 0) {
      varint();
      continue;
    }
    const length = wire === 2 ? varint() : wire === 1 ? 8 : wire === 5 ? 4 : Infinity;
    if (length === Infinity) throw damaged();
    if (length > bytes.length - at) throw cutOff(name, "a part of the model", length, bytes.length - at);
    at += length;
    if (wire === 2) yield [(tag - wire) / 8, bytes.subarray(at - length, at)];
  }
}

/**
 * The files in which an ONNX model keeps its weights, each with the least size that it must have. Also refuses bytes
 * that are not a whole model, which the runtime reports only as "protobuf parsing failed".
 */
export function externalFiles(model: Uint8Array, name: string): Map<string, number> {
  const files = new Map<string, number>();
  const text = (bytes?: Uint8Array): string => new TextDecoder().decode(bytes);
  // The runtime's own .ort format is no protobuf, and holds all its weights.
  if (text(model.subarray(4, 8)) === "ORTM") return files;
  // Writers put fields in order, so a model starts with field 1, its format's version.
  if (model[0] !== 0x08 || text(model.subarray(8, 10)) === '{"') {
    refuseImpostor(model, name, EXPECTED);
    refuseOtherFormat(model, name, EXPECTED);
    throw unreadable(name, `the file is not ${EXPECTED}. From PyTorch, write one with torch.onnx.export.`);
  }

  const pending: (readonly [Message, Uint8Array])[] = [["model", model]];
  for (const [kind, bytes] of pending) {
    const entries = new Map<string, string>();
    for (const [number, value] of fields(bytes, name)) {
      if (CHILDREN[kind][number]) pending.push([CHILDREN[kind][number], value]);
      if (kind !== "tensor" || number !== EXTERNAL_DATA) continue;
      const entry = new Map(fields(value, name));
      entries.set(text(entry.get(1)), text(entry.get(2)));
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
