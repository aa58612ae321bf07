/**
 * The Gaussian mixture's denoised estimate and score. A small mixture takes one kernel, with a row in registers. A
 * large one is shaped like attention and takes three: squared distances, a softmax, and a product with the means.
 * `components` holds (std, log weight) pairs.
 */
import { type Shader, variants } from "../shader.ts";
import { LOG } from "./math.ts";
import { MULTIPLY_ADD, PRODUCT, PRODUCT_PARAMETERS } from "./product.ts";
import { EACH_TEAM, teamReduction } from "./reduce.ts";

const LEVEL_PARAMETERS = { alpha: "per_row", sigma: "per_row", score: "u32" } as const;

const COMPONENT = /* wgsl */ `${LOG}

const LOWEST = -3.4e38;

struct Component {
  variance: f32,
  log_weight: f32,
  // The component's own answer is on_mean * mean + on_state * x.
  on_mean: f32,
  on_state: f32,
}

fn component_at(k: u32, alpha: f32, sigma: f32) -> Component {
  let spread = components[2u * k] * components[2u * k];
  let variance = alpha * alpha * spread + sigma * sigma;
  let weights = select(vec2f(sigma * sigma, alpha * spread), vec2f(alpha, -1.0), p.score != 0u) / variance;
  return Component(variance, components[2u * k + 1u], weights.x, weights.y);
}

fn logit_of(component: Component, squared_distance: f32, width: u32) -> f32 {
  let variance = component.variance;
  return component.log_weight - 0.5 * (squared_distance / variance + f32(width) * precise_log(variance));
}`;

/** One invocation per row, with a running softmax. All invocations read the same mean at once, which is a broadcast. */
export const smallMixtureShader: (width: number) => Shader = variants((width: number) => ({
  name: `mixture ${width}`,
  out: "f32",
  inputs: { state: "f32", means: "f32", components: "f32" },
  parameters: { rows: "u32", count: "u32", ...LEVEL_PARAMETERS },
  code: /* wgsl */ `${COMPONENT}

const WIDTH = ${width}u;

fn run(group: u32, lane: u32) {
  let row = group * WORKGROUP + lane;
  if (row >= p.rows) { return; }
  let alpha = at_row(p.alpha, row);
  let sigma = at_row(p.sigma, row);
  var x: array<f32, WIDTH>;
  for (var j = 0u; j < WIDTH; j++) { x[j] = state[p.state_at + row * WIDTH + j]; }

  var answer: array<f32, WIDTH>;
  var largest = LOWEST;
  var total = 0.0;
  for (var k = 0u; k < p.count; k++) {
    var squared_distance = 0.0;
    for (var j = 0u; j < WIDTH; j++) {
      let gap = fma(-alpha, means[k * WIDTH + j], x[j]);
      squared_distance = fma(gap, gap, squared_distance);
    }
    let component = component_at(k, alpha, sigma);
    let logit = logit_of(component, squared_distance, WIDTH);
    let raised = max(largest, logit);
    let kept = exp(largest - raised);
    let share = exp(logit - raised);
    largest = raised;
    total = total * kept + share;
    for (var j = 0u; j < WIDTH; j++) {
      answer[j] = answer[j] * kept + share * (component.on_mean * means[k * WIDTH + j] + component.on_state * x[j]);
    }
  }
  for (var j = 0u; j < WIDTH; j++) { out[p.out_at + row * WIDTH + j] = answer[j] / total; }
}`,
}));

/** |x - alpha mean|^2 for every row and component. Expanding the square would cancel just where a mean is near. */
export const distanceShader: Shader = {
  name: "mixture distances",
  out: "f32",
  inputs: { left: "f32", right: "vec4f" },
  parameters: { ...PRODUCT_PARAMETERS, alpha: "per_row" },
  code: /* wgsl */ `${PRODUCT}

fn row_constant(row: u32) -> f32 { return at_row(p.alpha, row); }

fn accumulate(total: vec4f, x: f32, means: vec4f, alpha: f32) -> vec4f {
  let gaps = fma(vec4f(-alpha), means, vec4f(x));
  return fma(gaps, gaps, total);
}

fn finish(total: vec4f, row: u32, column: u32) -> vec4f { return total; }`,
};

/** Turns each row's distances, in place, into the weights of the means. The weights of x follow all the rows. */
export const shareShader: Shader = {
  name: "mixture shares",
  out: "f32",
  inputs: { components: "f32" },
  parameters: { rows: "u32", count: "u32", width: "u32", team: "u32", ...LEVEL_PARAMETERS },
  code: /* wgsl */ `${EACH_TEAM}${COMPONENT}
${teamReduction("team_max", "f32", "max(a, b)")}
${teamReduction("team_sum", "vec2f", "a + b")}

fn reduce_row(row: u32, member: u32, lane: u32, live: bool) {
  let alpha = at_row(p.alpha, row);
  let sigma = at_row(p.sigma, row);
  let start = p.out_at + row * p.count;
  let end = select(0u, p.count, live);

  var largest = LOWEST;
  for (var k = member; k < end; k += p.team) {
    let logit = logit_of(component_at(k, alpha, sigma), out[start + k], p.width);
    out[start + k] = logit;
    largest = max(largest, logit);
  }
  largest = team_max(lane, largest);

  var sums = vec2f(); // Of the shares, and of the weights that they put on x.
  for (var k = member; k < end; k += p.team) {
    let component = component_at(k, alpha, sigma);
    let share = exp(out[start + k] - largest);
    out[start + k] = share * component.on_mean;
    sums += share * vec2f(1.0, component.on_state);
  }
  sums = team_sum(lane, sums);

  for (var k = member; k < end; k += p.team) { out[start + k] /= sums.x; }
  if (live && member == 0u) { out[p.out_at + p.rows * p.count + row] = sums.y / sums.x; }
}`,
};

/** The weighted means, plus the weighted state. `left` is what `shareShader` wrote. */
export const blendShader: Shader = {
  name: "mixture blend",
  out: "f32",
  inputs: { left: "f32", right: "vec4f", state: "f32" },
  parameters: PRODUCT_PARAMETERS,
  code: /* wgsl */ `${PRODUCT}${MULTIPLY_ADD}

fn finish(total: vec4f, row: u32, column: u32) -> vec4f {
  let at = p.state_at + row * p.outputs + columns_from(column);
  let x = vec4f(state[at.x], state[at.y], state[at.z], state[at.w]);
  return fma(vec4f(left[p.left_at + p.rows * p.inputs + row]), x, total);
}`,
};
