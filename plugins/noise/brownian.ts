import {
  atRow,
  type Batch,
  definePlugin,
  type Level,
  noiseKey,
  type NoOptions,
  type PluginFactory,
} from "../../plugin.ts";
import { counter } from "./counter.ts";

/** One of the independent Gaussians that the path is built from, and its weight in an increment. */
type Wavelet = readonly [octave: number, node: number, weight: number];

/** The cells in one doubling of 1 / level^2. A level counts as the nearest border between two. */
const CELLS = 2 ** 20;
/** An increment from pure noise spans endless octaves. Those before the last so many are lost in rounding. */
const OCTAVES = 48;

/**
 * The Haar expansion of the motion between two levels. Each octave of s = 1 / level^2 has its own: node 0 is the octave's
 * mean, and node n splits into 2n and 2n + 1. Only the nodes that hold an end of the span have a weight.
 */
function waveletsBetween(from: Level, to: Level): Wavelet[] {
  const [start, end] = [-2 * Math.log2(from), -2 * Math.log2(to)];
  const wavelets: Wavelet[] = [];
  for (let octave = Math.floor(end); octave > Math.max(start - 1, end - OCTAVES); octave--) {
    const [low, high] = [start, end].map((at) => Math.round(CELLS * (2 ** (at - octave) - 1)));
    const overlap = (first: number, size: number): number =>
      Math.max(0, Math.min(high, first + size) - Math.max(low, first));
    const add = (node: number, cells: number, size: number): void => {
      if (cells !== 0) wavelets.push([octave, node, cells * Math.sqrt(2 ** (octave - end) / size)]);
    };
    const split = (node: number, first: number, size: number): void => {
      const half = size / 2;
      if (overlap(first, size) % size === 0) return;
      add(node, overlap(first, half) - overlap(first + half, half), size);
      split(2 * node, first, half);
      split(2 * node + 1, first + half, half);
    };
    add(0, overlap(0, CELLS), CELLS);
    split(1, 0, CELLS);
  }
  return wavelets;
}

/**
 * Gives each sample one Brownian path, as a function of 1 / level^2, and each step its increment of that path. More steps
 * of a stochastic predictor then refine the same sample, where `counter` would draw another. All other draws, the start
 * among them, are those of `counter`.
 *
 * A step costs about 40 draws of `counter`. Choose it to preview at few steps, or to compare stochastic predictors.
 */
export const brownian: PluginFactory<"noise", NoOptions> = definePlugin({
  role: "noise",
  type: "brownian",
  summary: "One Brownian path for each sample, so that more steps refine the same sample",
  create: () => ({
    bind(ops, setting) {
      const { seed, first, samples, width, levels } = setting;
      const independent = counter().bind(ops, setting);
      function increment(from: Level, to: Level, row: number, rows: number): Batch | undefined {
        const wavelets = from > to && to > 0 ? waveletsBetween(from, to) : [];
        if (wavelets.length === 0) return undefined;
        const length = Math.hypot(...wavelets.map(([, , weight]) => weight));
        // Three batches take turns, where `ops.sum` would keep every term alive until the step ends.
        const gaussians = ops.allocate(rows, width);
        let [total, spare] = [ops.allocate(rows, width), ops.allocate(rows, width)];
        wavelets.forEach(([octave, node, weight], i) => {
          ops.kernels.noise(gaussians, noiseKey(seed, "brownian", octave, node), first + row);
          const term = [weight / length, gaussians] as const;
          ops.kernels.sum(spare, i === 0 ? [term] : [term, [1, total]]);
          [total, spare] = [spare, total];
        });
        return total;
      }
      return (draw) => {
        if (draw.purpose !== "diffusion" || draw.phase !== 0) return independent(draw);
        const { from, to } = draw.between ?? { from: levels[draw.step], to: levels[draw.step + 1] };
        // A span with no length, or the endless one to clean data, has no increment to scale to a unit Gaussian.
        if (typeof from !== "object" && typeof to !== "object") {
          return increment(from, to, 0, samples) ?? independent(draw);
        }
        const unplaced = independent(draw);
        return ops.stack(Array.from(
          { length: samples },
          (_, row) => increment(atRow(from, row), atRow(to, row), row, 1) ?? ops.slice(unplaced, row, 1),
        ));
      };
    },
  }),
});
