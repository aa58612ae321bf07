// Where the peers get their noise: halfstep's own when outputs are compared, and a plain generator when they are timed.
import { fillUniform, noiseKey, threefry, toGaussians } from "../../core/noise.ts";

/** The seed of every run. */
export const SEED = 1;

/** Fills arrays that have one row for each sample. */
export interface Draws {
  gaussians(out: Float32Array, width: number, purpose: string, phase: number, step: number): Float32Array;
  uniforms(out: Float64Array, step: number): Float64Array;
}

/** A peer's whole run, which returns the samples. */
export type PeerRun = (draws: Draws) => ArrayLike<number> | Promise<ArrayLike<number>>;

/** Box-Muller on `Math.random`, using both values of each pair. It is faster than jax-js's or TensorFlow.js's own. */
export function boxMuller(out: Float32Array): Float32Array {
  for (let i = 0; i < out.length; i += 2) {
    const radius = Math.sqrt(-2 * Math.log(1 - Math.random()));
    const angle = 2 * Math.PI * Math.random();
    out[i] = radius * Math.cos(angle);
    if (i + 1 < out.length) out[i + 1] = radius * Math.sin(angle);
  }
  return out;
}

/** Unseeded noise, as a user's own loop would draw it. */
export const QUICK: Draws = {
  gaussians: boxMuller,
  uniforms(out) {
    for (let i = 0; i < out.length; i++) out[i] = Math.random();
    return out;
  },
};

/** The numbers that halfstep draws. */
export const SAME: Draws = {
  gaussians(out, width, purpose, phase, step) {
    const key = noiseKey(SEED, purpose, phase, step);
    for (let row = 0; row < out.length / width; row++) {
      for (let j = 0; j < width; j += 2) {
        const pair = toGaussians(threefry(key, row, j / 2));
        out[row * width + j] = pair[0];
        if (j + 1 < width) out[row * width + j + 1] = pair[1];
      }
    }
    return out;
  },
  uniforms(out, step) {
    fillUniform(out, noiseKey(SEED, "uniform midpoint", 0, step), 0);
    return out;
  },
};

/** Fixed Gaussians for a model's parameters. Each `stream` gives different ones. */
export function fixedGaussians(count: number, stream: number, scale = 1): Float32Array {
  return SAME.gaussians(new Float32Array(count), count, "parameters", 0, stream).map((value) => scale * value);
}
