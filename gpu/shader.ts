/** The description of a compute shader, and the declarations that all of them share. */

/** Invocations per workgroup: the most that every adapter allows, those of the compatibility mode included. */
export const WORKGROUP = 128;

/** Each parameter takes two words, so that a per-row value fits wherever a number does. */
export const PARAMETER_WORDS = 2;

/** In a per-row parameter's second word: there is no table, and the first word is the value for every row. */
export const NO_TABLE = 0xffffffff;

/** How a parameter reaches a shader. Read `per_row` with `at_row(p.name, row)` and `indices` from `tables`. */
type ParameterType = "u32" | "f32" | "per_row" | "indices";

/** What a buffer is an array of. */
type Element = "f32" | "vec4f" | "u32" | "vec4u" | "atomic<u32>";

/** A compute shader. It writes the array `out`; `p.out_at` and `p.<input>_at` are where each view starts. */
export interface Shader {
  /** Labels the pipeline, which is cached by the identity of this object. */
  readonly name: string;
  /** The element of `out`. */
  readonly out: Element;
  /** The read-only arrays, in binding order. */
  readonly inputs: Readonly<Record<string, Element>>;
  /** The fields of the uniform `p`. */
  readonly parameters: Readonly<Record<string, ParameterType>>;
  /** WGSL that defines `fn run(group: u32, lane: u32)`. The last groups may be past the end of the work. */
  readonly code: string;
}

const FIELD_TYPES: Readonly<Record<ParameterType, string>> = {
  u32: "u32",
  f32: "f32",
  per_row: "vec2u",
  indices: "u32",
};

/** The whole module: a shader's code, followed by its bindings and entry point. */
export function moduleSource({ out, inputs, parameters, code }: Shader): string {
  const fields = [
    ...["out", ...Object.keys(inputs)].map((name) => `${name}_at: u32`),
    ...Object.entries(parameters).map(([name, type]) => `${name}: ${FIELD_TYPES[type]}`),
  ];
  const arrays = Object.entries(inputs).map(([name, element], i) =>
    `@group(0) @binding(${3 + i}) var<storage, read> ${name}: array<${element}>;`
  );
  return /* wgsl */ `${code}

const WORKGROUP = ${WORKGROUP}u;

struct Parameters {
  ${fields.map((field) => `@align(${4 * PARAMETER_WORDS}) ${field},`).join("\n  ")}
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> tables: array<u32>;
@group(0) @binding(2) var<storage, read_write> out: array<${out}>;
${arrays.join("\n")}

fn at_row(parameter: vec2u, row: u32) -> f32 {
  if (parameter.y == ${NO_TABLE}u) { return bitcast<f32>(parameter.x); }
  return bitcast<f32>(tables[parameter.y + row]);
}

// One axis of the grid holds only 65,535 workgroups, so longer runs are folded onto a second.
@compute @workgroup_size(WORKGROUP)
fn main(
  @builtin(workgroup_id) id: vec3u,
  @builtin(num_workgroups) grid: vec3u,
  @builtin(local_invocation_index) lane: u32,
) {
  run(id.y * grid.x + id.x, lane);
}`;
}

/** Builds each variant of a shader once, so that a dispatch does no string work. */
export function variants<Choice extends readonly (string | number | boolean)[]>(
  build: (...choice: Choice) => Shader,
): (...choice: Choice) => Shader {
  const built = new Map<string, Shader>();
  return (...choice) => {
    const key = choice.join();
    if (!built.has(key)) built.set(key, build(...choice));
    return built.get(key)!;
  };
}

/** `line(0)` to `line(count - 1)`, for code that must be unrolled. */
export function unroll(count: number, line: (i: number) => string): string {
  return Array.from({ length: count }, (_, i) => line(i)).join("\n");
}
