// Writes tiny ONNX models, so that tests need no binary fixtures. Field numbers are those of onnx.proto.

const TYPES = { float32: 1, int32: 6, int64: 7, string: 8, bool: 9, float16: 10, float64: 11 };

export type Type = keyof typeof TYPES;
/** An input or output. A string is a free axis, and a missing shape is an unknown rank. */
export type Port = readonly [name: string, type: Type, shape?: readonly (number | string)[]];
export type Node = readonly [op: string, inputs: readonly string[], output: string, integers?: Record<string, number>];
export interface Constant {
  name: string;
  type: Type;
  shape: readonly number[];
  data: ArrayBufferView | { location: string; offset: number; length: number };
}
export interface Graph {
  inputs: readonly Port[];
  outputs: readonly Port[];
  nodes: readonly Node[];
  constants?: readonly Constant[];
}

function varint(value: number): number[] {
  return value < 128 ? [value] : [128 | value % 128, ...varint(Math.floor(value / 128))];
}

function field(number: number, value: number | string | number[]): number[] {
  if (typeof value === "number") return [...varint(number << 3), ...varint(value)];
  const bytes = typeof value === "string" ? new TextEncoder().encode(value) : value;
  return [...varint(number << 3 | 2), ...varint(bytes.length), ...bytes];
}

function port([name, type, shape]: Port): number[] {
  const axes = shape?.flatMap((axis) => field(1, field(typeof axis === "number" ? 1 : 2, axis)));
  return [...field(1, name), ...field(2, field(1, [...field(1, TYPES[type]), ...axes ? field(2, axes) : []]))];
}

function node([op, inputs, output, integers = {}]: Node): number[] {
  const attributes = Object.entries(integers)
    .flatMap(([name, value]) => field(5, [...field(1, name), ...field(3, value), ...field(20, 2)]));
  return [...inputs.flatMap((input) => field(1, input)), ...field(2, output), ...field(4, op), ...attributes];
}

function constant({ name, type, shape, data }: Constant): number[] {
  const external = (entry: [string, unknown]) => field(13, [...field(1, entry[0]), ...field(2, String(entry[1]))]);
  const contents = ArrayBuffer.isView(data)
    ? field(9, [...new Uint8Array(data.buffer, data.byteOffset, data.byteLength)])
    : [...Object.entries(data).flatMap(external), ...field(14, 1)];
  return [...shape.flatMap((axis) => field(1, axis)), ...field(2, TYPES[type]), ...field(8, name), ...contents];
}

export function encodeOnnx({ inputs, outputs, nodes, constants = [] }: Graph): Uint8Array {
  const graph = [
    ...nodes.flatMap((each) => field(1, node(each))),
    ...field(2, "test"),
    ...constants.flatMap((each) => field(5, constant(each))),
    ...inputs.flatMap((each) => field(11, port(each))),
    ...outputs.flatMap((each) => field(12, port(each))),
  ];
  return Uint8Array.from([...field(1, 8), ...field(7, graph), ...field(8, field(2, 17))]);
}

export function cast(input: string, output: string, type: Type): Node {
  return ["Cast", [input], output, { to: TYPES[type] }];
}

export function int64s(name: string, values: readonly number[]): Constant {
  return { name, type: "int64", shape: [values.length], data: BigInt64Array.from(values, (value) => BigInt(value)) };
}

/** y = sin(x + t), for any types and any form of the time. */
export function sineGraph(
  { type = "float32", timeType = type, x = ["b", 2], time = ["b"] }: {
    type?: Type;
    timeType?: Type;
    x?: Port[2];
    time?: Port[2];
  } = {},
): Graph {
  return {
    inputs: [["x", type, x], ["t", timeType, time]],
    outputs: [["y", type, x]],
    nodes: [cast("t", "real", type), ["Reshape", ["real", "axes"], "column"], ["Add", ["x", "column"], "sum"], ["Sin", [
      "sum",
    ], "y"]],
    constants: [int64s("axes", [-1, ...x.slice(1).map(() => 1)])],
  };
}

/** The source of examples/onnx_corners.onnx: tanh((1 - t) x / t^2), the flow process's denoiser of (±1, ±1). */
export const CORNERS: Graph = {
  inputs: [["x", "float32", ["b", 2]], ["t", "float32", ["b", 1]]],
  outputs: [["denoised", "float32", ["b", 2]]],
  nodes: [
    ["Mul", ["t", "x"], "tx"],
    ["Sub", ["x", "tx"], "signal"],
    ["Mul", ["t", "t"], "variance"],
    ["Div", ["signal", "variance"], "evidence"],
    ["Tanh", ["evidence"], "denoised"],
  ],
};
