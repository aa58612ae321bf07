// Closed forms, written apart from the library's own conversions.
import { functionScore, type Prediction } from "../../mod.ts";
import { normalCdf } from "./statistics.ts";

const alpha = (level: number) => Math.cos(Math.atan(level));
const sigma = (level: number) => Math.sin(Math.atan(level));

/** Where the exact flow for data N(mean, std^2) carries the normalised state `x` between two levels. */
export function gaussianFlow(x: number, from: number, to: number, mean: number, std: number): number {
  const spread = (level: number) => Math.hypot(alpha(level) * std, sigma(level));
  return alpha(to) * mean + (x - alpha(from) * mean) * spread(to) / spread(from);
}

/** A process's (a, b) in x = a x0 + b z, at one of its model's times. */
export type Schedule = (time: number) => readonly [number, number];

/** The ideal network for data N(mean, std^2) in each coordinate, in its process's own scale and time. */
export function gaussianNetwork(
  schedule: Schedule,
  prediction: Prediction,
  { mean = 0.7, std = 0.6, width = 3, integerTime = false, seen = (_time: Float64Array) => {} } = {},
) {
  return functionScore({
    shape: [width],
    prediction,
    integerTime,
    evaluate({ x, time }) {
      seen(time);
      return Array.from(x, (value, i) => {
        const [a, b] = schedule(time[Math.floor(i / width)]);
        const residual = (value - a * mean) / ((a * std) ** 2 + b * b);
        const [denoised, noise] = [mean + a * std * std * residual, b * residual];
        const v = (a * noise - b * denoised) / Math.hypot(a, b);
        return { noise, denoised, score: -residual, v, flow: noise - denoised }[prediction];
      });
    },
  });
}

/** A mixture in one dimension whose components differ in place, width and weight. */
export const UNEVEN = { means: [[-1.5], [1]], stds: [0.5, 0.7], weights: [0.3, 0.7] };

/** Its distribution function, with the noise of a level added under a variance-preserving process. */
export function unevenCdf(level = 0): (x: number) => number {
  const { means, stds, weights } = UNEVEN;
  const [a, b] = [alpha(level), sigma(level)];
  return (x) => weights.reduce((sum, w, k) => sum + w * normalCdf(x, a * means[k][0], Math.hypot(a * stds[k], b)), 0);
}
