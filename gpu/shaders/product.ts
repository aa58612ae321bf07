/**
 * The tiled matrix product. A workgroup fills 32 by 64 results, each invocation 4 by 4 of them in registers, and the
 * operands pass through workgroup memory 16 inputs at a time. `right` is packed input-major, with its rows padded to
 * whole `vec4f`s. Every result is summed in the order of its inputs, wherever its row falls in a tile.
 */
import type { Unary } from "../../core/backend.ts";
import { type Shader, unroll, variants } from "../shader.ts";
import { unarySource } from "./math.ts";

/** Rows and columns of results per workgroup. */
export const TILE = { rows: 32, columns: 64 } as const;

/** Inputs per pass through workgroup memory. */
export const TILE_DEPTH = 16;

/** The parameters that `PRODUCT` reads. */
export const PRODUCT_PARAMETERS = { rows: "u32", inputs: "u32", outputs: "u32" } as const;

/**
 * Defines `run`, given three functions: `row_constant(row)`; `accumulate(total, left, right, constant)`, which must
 * leave `total` alone for the zeros that pad a tile; and `finish(total, row, column)` for four columns.
 */
export const PRODUCT: string = /* wgsl */ `
var<workgroup> left_tile: array<vec4f, WORKGROUP>;  // [four rows][input]
var<workgroup> right_tile: array<vec4f, 2 * WORKGROUP>; // [input][four columns]

fn load_left(row: u32, input: u32) -> f32 {
  if (row >= p.rows || input >= p.inputs) { return 0.0; }
  return left[p.left_at + row * p.inputs + input];
}

fn load_right(input: u32, column: u32) -> vec4f {
  if (input >= p.inputs || column >= p.outputs) { return vec4f(); }
  return right[input * ((p.outputs + 3u) / 4u) + column / 4u];
}

// Four column numbers that are safe to read, for the last columns of a row.
fn columns_from(column: u32) -> vec4u {
  return min(column + vec4u(0u, 1u, 2u, 3u), vec4u(p.outputs - 1u));
}

fn store(total: vec4f, row: u32, column: u32) {
  if (row >= p.rows || column >= p.outputs) { return; }
  let values = finish(total, row, column);
  let at = p.out_at + row * p.outputs + column;
${unroll(4, (j) => `  if (column + ${j}u < p.outputs) { out[at + ${j}u] = values[${j}]; }`)}
}

fn run(group: u32, lane: u32) {
  let tiles_across = (p.outputs + ${TILE.columns - 1}u) / ${TILE.columns}u;
  let across = lane % 16u;
  let down = lane / 16u;
  let row = (group / tiles_across) * ${TILE.rows}u + 4u * down;
  let column = (group % tiles_across) * ${TILE.columns}u + 4u * across;
${unroll(4, (i) => `  let constant${i} = row_constant(min(row + ${i}u, p.rows - 1u));\n  var total${i} = vec4f();`)}

  for (var first = 0u; first < p.inputs; first += ${TILE_DEPTH}u) {
    let input = first + across;
    left_tile[lane] = vec4f(
      load_left(row, input), load_left(row + 1u, input), load_left(row + 2u, input), load_left(row + 3u, input),
    );
    right_tile[lane] = load_right(first + down, column);
    right_tile[WORKGROUP + lane] = load_right(first + ${TILE_DEPTH / 2}u + down, column);
    workgroupBarrier();
${
  unroll(TILE_DEPTH, (k) =>
    /* wgsl */ `    {
      let lefts = left_tile[16u * down + ${k}u];
      let rights = right_tile[${16 * k}u + across];
${unroll(4, (i) => `      total${i} = accumulate(total${i}, lefts[${i}], rights, constant${i});`)}
    }`)
}
    workgroupBarrier();
  }
${unroll(4, (i) => `  store(total${i}, row + ${i}u, column);`)}
}`;

/** The `row_constant` and `accumulate` of an ordinary product. */
export const MULTIPLY_ADD = /* wgsl */ `
fn row_constant(row: u32) -> f32 { return 0.0; }

fn accumulate(total: vec4f, value: f32, weights: vec4f, unused: f32) -> vec4f {
  return fma(vec4f(value), weights, total);
}`;

/** A dense layer with its addend and activation fused in. `addend_rows` is 0 if there is no addend. */
export const denseShader: (unary: Unary) => Shader = variants((unary: Unary) => ({
  name: `dense ${unary}`,
  out: "f32",
  inputs: { left: "f32", right: "vec4f", addend: "f32" },
  parameters: { ...PRODUCT_PARAMETERS, addend_rows: "u32" },
  code: /* wgsl */ `${PRODUCT}${MULTIPLY_ADD}${unarySource(unary)}

fn finish(total: vec4f, row: u32, column: u32) -> vec4f {
  var added = vec4f();
  if (p.addend_rows != 0u) {
    let at = p.addend_at + (row % p.addend_rows) * p.outputs + columns_from(column);
    added = vec4f(addend[at.x], addend[at.y], addend[at.z], addend[at.w]);
  }
  return unary(total + added);
}`,
}));
