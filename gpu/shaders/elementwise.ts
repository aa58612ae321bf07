/**
 * Kernels with one invocation per element, so that neighbours touch neighbouring memory. An element is a `vec4f`
 * wherever the views are aligned for it; `count` and `width` are in elements. Both forms do the same arithmetic.
 */
import type { Binary, Unary } from "../../core/backend.ts";
import { type Shader, unroll, variants } from "../shader.ts";
import { binarySource, unarySource } from "./math.ts";

/** One value at a time, or four. */
export type Packing = "f32" | "vec4f";

/** Terms per dispatch of a sum. With `out` and `tables` that makes the eight storage buffers of the default limits. */
export const SUM_TERMS = 6;

const EACH_ELEMENT = /* wgsl */ `
fn run(group: u32, lane: u32) {
  let i = group * WORKGROUP + lane;
  if (i < p.count) { element(i); }
}`;

/** Narrows a `vec4f` expression back to an element. */
function narrow(packing: Packing): string {
  return packing === "f32" ? ".x" : "";
}

function perTerm<T>(entries: (k: number) => Record<string, T>): Record<string, T> {
  return Object.assign({}, ...Array.from({ length: SUM_TERMS }, (_, k) => entries(k)));
}

/** A weighted sum of tiled batches, added to what `out` holds if `resume` is set. */
export const sumShader: (packing: Packing) => Shader = variants((packing: Packing) => ({
  name: `sum ${packing}`,
  out: packing,
  inputs: perTerm((k) => ({ [`term${k}`]: packing })),
  parameters: {
    count: "u32",
    width: "u32",
    terms: "u32",
    resume: "u32",
    ...perTerm<"u32" | "per_row">((k) => ({ [`size${k}`]: "u32", [`weight${k}`]: "per_row" })),
  },
  code: /* wgsl */ `${EACH_ELEMENT}

// Integer division is slow on a GPU, and most operands are not tiled.
fn tiled(i: u32, size: u32) -> u32 {
  if (size == p.count) { return i; }
  return i % size;
}

fn element(i: u32) {
  let row = i / p.width;
  var total = ${packing}();
  if (p.resume != 0u) { total = out[p.out_at + i]; }
${
    unroll(SUM_TERMS, (k) => /* wgsl */ `
  if (p.terms > ${k}u) {
    total = fma(${packing}(at_row(p.weight${k}, row)), term${k}[p.term${k}_at + tiled(i, p.size${k})], total);
  }`)
  }
  out[p.out_at + i] = total;
}`,
}));

/** A function of each value. */
export const mapShader: (packing: Packing, unary: Unary) => Shader = variants((packing: Packing, unary: Unary) => ({
  name: `map ${unary} ${packing}`,
  out: packing,
  inputs: { source: packing },
  parameters: { count: "u32" },
  code: /* wgsl */ `${EACH_ELEMENT}${unarySource(unary)}

fn element(i: u32) {
  out[p.out_at + i] = unary(vec4f(source[p.source_at + i]))${narrow(packing)};
}`,
}));

/** A function of each pair. Each of `b`'s `size` entries serves `repeat` elements; with no entries, `constant` does. */
export const zipShader: (packing: Packing, second: Packing, binary: Binary) => Shader = variants((
  packing: Packing,
  second: Packing,
  binary: Binary,
) => ({
  name: `zip ${binary} ${packing} ${second}`,
  out: packing,
  inputs: { a: packing, b: second },
  parameters: { count: "u32", size: "u32", repeat: "u32", constant: "f32" },
  code: /* wgsl */ `${EACH_ELEMENT}${binarySource(binary)}

fn element(i: u32) {
  var other = vec4f(p.constant);
  if (p.size != 0u) { other = vec4f(b[p.b_at + (i / p.repeat) % p.size]); }
  out[p.out_at + i] = binary(vec4f(a[p.a_at + i]), other)${narrow(packing)};
}`,
}));

/** Copies the listed rows. */
export const gatherShader: (packing: Packing) => Shader = variants((packing: Packing) => ({
  name: `gather ${packing}`,
  out: packing,
  inputs: { source: packing },
  parameters: { count: "u32", width: "u32", rows: "indices" },
  code: /* wgsl */ `${EACH_ELEMENT}

fn element(i: u32) {
  out[p.out_at + i] = source[p.source_at + tables[p.rows + i / p.width] * p.width + i % p.width];
}`,
}));

/**
 * The prefix recurrence. Each invocation carries one element of a block through all blocks in a register. That moves
 * each value once, the least possible; a tree over the few blocks would move it log(blocks) times.
 */
export const scanShader: (packing: Packing) => Shader = variants((packing: Packing) => ({
  name: `scan ${packing}`,
  out: packing,
  inputs: { start: packing, added: packing },
  parameters: { count: "u32", width: "u32", first: "u32", last: "u32", decay: "per_row" },
  code: /* wgsl */ `${EACH_ELEMENT}

fn element(i: u32) {
  var carried = start[p.start_at + i];
  if (p.first > 0u) { carried = out[p.out_at + (p.first - 1u) * p.count + i]; }
  for (var block = p.first; block < p.last; block++) {
    let at = block * p.count + i;
    carried = fma(${packing}(at_row(p.decay, at / p.width)), carried, added[p.added_at + at]);
    out[p.out_at + at] = carried;
  }
}`,
}));

/**
 * Looks for divergence. Magnitudes order as their bits do, with NaN above them all, and they are read as integers since
 * WGSL may assume that no float is NaN. The word of `out` keeps the complement of the least tag, so that a fresh
 * buffer's 0 means no fault. A fault in word 1 counts as one in every later check.
 */
export const checkShader: (packing: Packing) => Shader = variants((packing: Packing) => ({
  name: `check ${packing}`,
  out: "atomic<u32>",
  inputs: { source: packing === "f32" ? "u32" : "vec4u" },
  parameters: { count: "u32", limit: "u32", tag: "u32" },
  code: /* wgsl */ `${EACH_ELEMENT}

fn element(i: u32) {
  let magnitudes = vec4u(source[p.source_at + i]) & vec4u(0x7fffffffu);
  if (any(magnitudes > vec4u(p.limit)) || (i == 0u && atomicLoad(&out[1]) != 0u)) { atomicMax(&out[p.out_at], ~p.tag); }
}`,
}));

/** Writes the bits of a NaN, which arithmetic cannot be relied on to make. */
export const blankShader: Shader = {
  name: "blank",
  out: "u32",
  inputs: {},
  parameters: { count: "u32" },
  code: /* wgsl */ `${EACH_ELEMENT}

fn element(i: u32) { out[p.out_at + i] = 0x7fc00000u; }`,
};
