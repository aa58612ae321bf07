import { PARITY, ROTATIONS } from "../../core/noise.ts";
import { type Shader, unroll } from "../shader.ts";
import { LOG, TURNED_SIN } from "./math.ts";

function round(turn: number): string {
  return `  a += b; b = ((b << ${turn}u) | (b >> ${32 - turn}u)) ^ a;`;
}

/** Four rounds and the key injection that follows them. */
function group(index: number): string {
  const rounds = unroll(4, (i) => round(ROTATIONS[(4 * index + i) % ROTATIONS.length]));
  return `${rounds}\n  a += schedule[${(index + 1) % 3}]; b += schedule[${(index + 2) % 3}] + ${index + 1}u;`;
}

/** Defines `threefry(key, counter)`, the generator of core/noise.ts. */
export const THREEFRY: string = /* wgsl */ `
fn threefry(key: vec2u, counter: vec2u) -> vec2u {
  let schedule = vec3u(key, key.x ^ key.y ^ ${PARITY}u);
  var a = counter.x + key.x;
  var b = counter.y + key.y;
${unroll(5, group)}
  return vec2u(a, b);
}`;

/** Unit Gaussians, one invocation per pair of coordinates. */
export const noiseShader: Shader = {
  name: "noise",
  out: "f32",
  inputs: {},
  parameters: { count: "u32", width: "u32", key0: "u32", key1: "u32", first: "u32" },
  code: /* wgsl */ `${THREEFRY}${LOG}${TURNED_SIN}

// (whole + 1/2) / 2^31, rounded as f32 arithmetic would: to the nearest, and ties to even. WGSL promises neither.
fn to_uniform(whole: u32) -> f32 {
  let halves = 2u * whole + u32(whole < 0x1000000u);
  let shift = max(firstLeadingBit(halves), 23u) - 23u;
  let kept = halves >> shift;
  let dropped = halves - (kept << shift);
  return f32(kept + u32(2u * dropped + (kept & 1u) > (1u << shift))) * f32(1u << shift) * 0x1p-32f;
}

fn to_gaussians(words: vec2u) -> vec2f {
  let radius = sqrt(max(-2.0 * precise_log(to_uniform(words.x >> 1u)), 0.0));

  // The angle has 24 bits, so the nearest quarter turn and the rest are found without rounding.
  let angle = words.y >> 8u;
  let quarters = (angle + 0x200000u) >> 22u;
  let rest = f32(i32(angle) - i32(quarters << 22u)) * (6.283185307179586 / 16777216.0);
  return radius * turned_sin(vec4u(quarters + 1u, quarters, 0u, 0u), vec4f(rest)).xy;
}

fn run(group: u32, lane: u32) {
  let i = group * WORKGROUP + lane;
  if (i >= p.count) { return; }
  let pairs = (p.width + 1u) / 2u;
  let row = i / pairs;
  let pair = i % pairs;
  let gaussians = to_gaussians(threefry(vec2u(p.key0, p.key1), vec2u(p.first + row, pair)));
  let at = p.out_at + row * p.width + 2u * pair;
  out[at] = gaussians.x;
  if (2u * pair + 1u < p.width) { out[at + 1u] = gaussians.y; }
}`,
};
