// Mixture runs on a tensor library. The posterior is two matrix products and a softmax, and weights are folded together.
import { transposed } from "../../plugins/target/tuning/algebra.ts";
import type { UnderdampedStep } from "../../plugins/corrector/underdamped.ts";
import type { PeerRun } from "./draws.ts";
import type { Feed, Library } from "./libraries.ts";
import { type Blobs, CORRECTIONS, halfSquares, levelWeights, midpointSteps, multistepWeights } from "./schedule.ts";

/** The posterior mean of the means, given alpha / variance and alpha times that. */
function posteriorOf<T>(library: Library<T>, blobs: Blobs): (x: T, slope: number | T, offset: number | T) => T {
  const { constant, product, scope, softmax, sum } = library;
  const { width, count } = blobs;
  const means = constant({ values: Float32Array.from(blobs.means), width });
  const across = constant({ values: Float32Array.from(transposed(blobs.means, width)), width: count });
  const bias = constant({ values: Float32Array.from(halfSquares(blobs), (half) => -half), width: count });
  return (x, slope, offset) => scope(() => product(softmax(sum([slope, product(x, across)], [offset, bias])), means));
}

/** Room for `rows` rows. */
export function feedOf(rows: number, width: number): Feed {
  return { values: new Float32Array(rows * width), width };
}

/** DPM-Solver++ (2M) on a mixture. */
export function tensorMultistep<T>(
  library: Library<T>,
  blobs: Blobs,
  levels: readonly number[],
  rows: number,
): PeerRun {
  const posterior = posteriorOf(library, blobs);
  const steps = multistepWeights(levels).map((step) => ({ ...step, at: levelWeights(blobs, step.level) }));
  const run = library.compile(([x]) => {
    let last: T | undefined;
    for (const { onState, onNow, onLast, at } of steps) {
      const mean = posterior(x, at.alpha / at.variance, at.alpha ** 2 / at.variance);
      const denoised = library.sum([at.onMean, mean], [at.onState, x]);
      x = library.sum([onState, x], [onNow, denoised], ...last && onLast ? [[onLast, last] as const] : []);
      last = denoised;
    }
    return x;
  });
  const start = feedOf(rows, blobs.width);
  return (draws) => (draws.gaussians(start.values, blobs.width, "start", 0, 0), run([start]));
}

/** One step of ULMC, where the score is a weighted sum. */
export function tensorUlmc<T>(
  { sum }: Library<T>,
  { decay, drift, push, kick, shared, own }: UnderdampedStep,
  [x, v, score, kicks, jitters]: readonly T[],
): [x: T, v: T] {
  return [
    sum([1, x], [drift, v], [push, score], [shared, kicks], [own, jitters]),
    sum([decay, v], [drift, score], [kick, kicks]),
  ];
}

/** The randomized midpoint with ULMC on a mixture. Per-row weights come from one plain loop, which is faster. */
export function tensorMidpoint<T>(library: Library<T>, blobs: Blobs, levels: readonly number[], rows: number): PeerRun {
  const { sum } = library;
  const { width, std } = blobs;
  const [posterior, steps] = [posteriorOf(library, blobs), midpointSteps(blobs, levels)];
  const meanAt = (x: T, { alpha, variance }: { alpha: number; variance: number }): T =>
    posterior(x, alpha / variance, alpha * alpha / variance);
  const run = library.compile((feeds) => {
    let used = 0;
    const take = (count: number): T[] => feeds.slice(used, used += count);
    let [x] = take(1);
    for (const { h, from, to, corrector } of steps) {
      const [onState, onMean, slope, offset, onLaterMean, onMidpoint] = take(6);
      const midpoint = sum([onState, x], [onMean, meanAt(x, from)]);
      x = sum([Math.exp(h), x], [onLaterMean, posterior(midpoint, slope, offset)], [onMidpoint, midpoint]);
      if (!corrector) continue;
      let [v] = take(1);
      for (let step = 0; step < CORRECTIONS; step++) {
        const score = sum([to.alpha / to.variance, meanAt(x, to)], [-1 / to.variance, x]);
        [x, v] = tensorUlmc(library, corrector, [x, v, score, ...take(2)]);
      }
    }
    const end = steps[steps.length - 1].to;
    return sum([end.onMean, meanAt(x, end)], [end.onState, x]);
  });

  const [feeds, shares]: [Feed[], Float64Array] = [[], new Float64Array(rows)];
  return (draws) => {
    let used = 0;
    const next = (columns: number): Float32Array => (feeds[used++] ??= feedOf(rows, columns)).values;
    draws.gaussians(next(width), width, "start", 0, 0);
    for (const [index, { h, from: { alpha, variance }, corrector }] of steps.entries()) {
      const [onState, onMean, slope, offset, onLaterMean, onMidpoint] = [1, 1, 1, 1, 1, 1].map(next);
      const whole = Math.exp(h);
      draws.uniforms(shares, index);
      for (let row = 0; row < rows; row++) {
        const growth = Math.exp(shares[row] * h);
        const gain = (growth - 1) / variance;
        const later = alpha * growth;
        const inverse = 1 / (1 + later * later * (std * std - 1));
        const weight = h * whole * inverse / growth;
        onState[row] = growth - gain;
        onMean[row] = gain * alpha;
        slope[row] = later * inverse;
        offset[row] = later * later * inverse;
        onLaterMean[row] = weight * later;
        onMidpoint[row] = -weight;
      }
      if (!corrector) continue;
      draws.gaussians(next(width), width, "velocity", index + 1, 0);
      for (let step = 0; step < CORRECTIONS; step++) {
        for (const purpose of ["kick", "jitter"]) draws.gaussians(next(width), width, purpose, index + 1, step);
      }
    }
    return run(feeds);
  };
}
