/**
 * Per-row reductions. A team of `p.team` neighbouring invocations strides along one row and joins its partial results
 * in workgroup memory; narrow rows get small teams, so that a workgroup serves many. Barriers need every invocation,
 * so teams past the last row repeat it and write nothing.
 */
import { type Shader, WORKGROUP } from "../shader.ts";

/** The team for rows of a width: a power of two. It sets the order of additions, so nothing else may affect it. */
export function teamSize(width: number): number {
  return Math.min(WORKGROUP, 2 ** Math.max(0, Math.ceil(Math.log2(width / 8))));
}

/** Defines `name(lane, value)`, which gives each member the `join` of `a` and `b` over its whole team. */
export function teamReduction(name: string, type: string, join: string): string {
  return /* wgsl */ `
var<workgroup> ${name}_parts: array<${type}, WORKGROUP>;

fn ${name}(lane: u32, value: ${type}) -> ${type} {
  let member = lane & (p.team - 1u);
  workgroupBarrier();
  ${name}_parts[lane] = value;
  for (var reach = p.team / 2u; reach > 0u; reach /= 2u) {
    workgroupBarrier();
    if (member < reach) {
      let a = ${name}_parts[lane];
      let b = ${name}_parts[lane + reach];
      ${name}_parts[lane] = ${join};
    }
  }
  workgroupBarrier();
  return ${name}_parts[lane - member];
}`;
}

/** Defines `run` in terms of `reduce_row(row, member, lane, live)`. */
export const EACH_TEAM = /* wgsl */ `
fn run(group: u32, lane: u32) {
  let row = group * (WORKGROUP / p.team) + lane / p.team;
  reduce_row(min(row, p.rows - 1u), lane & (p.team - 1u), lane, row < p.rows);
}`;

/** The inner product of each row of `a` with the tiled `b`. */
export const dotShader: Shader = {
  name: "dot",
  out: "f32",
  inputs: { left: "f32", right: "f32" },
  parameters: { rows: "u32", width: "u32", team: "u32", right_rows: "u32" },
  code: /* wgsl */ `${EACH_TEAM}${teamReduction("team_sum", "f32", "a + b")}

fn reduce_row(row: u32, member: u32, lane: u32, live: bool) {
  let left_row = p.left_at + row * p.width;
  let right_row = p.right_at + (row % p.right_rows) * p.width;
  var part = 0.0;
  for (var j = member; j < p.width; j += p.team) { part = fma(left[left_row + j], right[right_row + j], part); }
  let total = team_sum(lane, part);
  if (live && member == 0u) { out[p.out_at + row] = total; }
}`,
};

/** Passes that the quantile makes over a row: one per bit of a magnitude. */
export const QUANTILE_PASSES = 31;

/**
 * A quantile of magnitudes without sorting. Magnitudes order as their bits do, so the value of rank k is the largest
 * word with at most k values under it, and can be built from the top bit down. Both neighbours are found at once.
 */
export const quantileShader: Shader = {
  name: "quantile",
  out: "f32",
  inputs: { source: "u32" },
  parameters: { rows: "u32", width: "u32", team: "u32", below: "u32", above: "u32", fraction: "f32" },
  code: /* wgsl */ `${EACH_TEAM}${teamReduction("team_count", "vec2u", "a + b")}

fn reduce_row(row: u32, member: u32, lane: u32, live: bool) {
  let start = p.source_at + row * p.width;
  var found = vec2u();
  for (var bit = 1u << ${QUANTILE_PASSES - 1}u; bit > 0u; bit >>= 1u) {
    let trial = found | vec2u(bit);
    var under = vec2u();
    for (var j = member; j < p.width; j += p.team) { under += vec2u(vec2u(source[start + j] & 0x7fffffffu) < trial); }
    found = select(found, trial, team_count(lane, under) <= vec2u(p.below, p.above));
  }
  let ends = bitcast<vec2f>(found);
  if (live && member == 0u) { out[p.out_at + row] = ends.x + p.fraction * (ends.y - ends.x); }
}`,
};
