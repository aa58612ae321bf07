// Whole runs as plain typed-array loops, each written for its one solver: nothing is allocated in a step, all updates of
// a row are fused, logits are inner products, and components with a negligible share are skipped.
import type { UnderdampedStep } from "../../plugins/corrector/underdamped.ts";
import type { PeerRun } from "./draws.ts";
import { type Blobs, CORRECTIONS, halfSquares, levelWeights, midpointSteps, multistepWeights } from "./schedule.ts";

/** The posterior mean of the means, for the row of `x` that begins at `start`. The next call overwrites it. */
type Posterior = (x: Float32Array, start: number, alpha: number, variance: number) => Float64Array;

function posteriorOf(blobs: Blobs): Posterior {
  const { width, count, means } = blobs;
  const [halves, logits, mean] = [halfSquares(blobs), new Float64Array(count), new Float64Array(width)];
  return (x, start, alpha, variance) => {
    const slope = alpha / variance;
    let top = -Infinity;
    for (let k = 0; k < count; k++) {
      let inner = 0;
      for (let j = 0, at = k * width; j < width; j++) inner += x[start + j] * means[at + j];
      logits[k] = slope * (inner - alpha * halves[k]);
      if (logits[k] > top) top = logits[k];
    }
    let total = 0;
    for (let k = 0; k < count; k++) total += logits[k] = logits[k] < top - 28 ? 0 : Math.exp(logits[k] - top);
    for (let j = 0; j < width; j++) mean[j] = 0;
    for (let k = 0; k < count; k++) {
      if (logits[k] === 0) continue;
      const share = logits[k] / total;
      for (let j = 0, at = k * width; j < width; j++) mean[j] += share * means[at + j];
    }
    return mean;
  };
}

function denoise(blobs: Blobs, posterior: Posterior, x: Float32Array, level: number): Float32Array {
  const { alpha, variance, onMean, onState } = levelWeights(blobs, level);
  for (let start = 0; start < x.length; start += blobs.width) {
    const mean = posterior(x, start, alpha, variance);
    for (let j = 0; j < mean.length; j++) x[start + j] = onMean * mean[j] + onState * x[start + j];
  }
  return x;
}

/** DPM-Solver++ (2M) on a mixture. */
export function plainMultistep(blobs: Blobs, levels: readonly number[], samples: number): PeerRun {
  const { width } = blobs;
  const posterior = posteriorOf(blobs);
  const steps = multistepWeights(levels).map((step) => ({ ...step, at: levelWeights(blobs, step.level) }));
  const [x, last] = [new Float32Array(samples * width), new Float32Array(samples * width)];
  return (draws) => {
    draws.gaussians(x, width, "start", 0, 0);
    for (const { onState, onNow, onLast, at } of steps) {
      for (let start = 0; start < x.length; start += width) {
        const mean = posterior(x, start, at.alpha, at.variance);
        for (let j = 0, i = start; j < width; j++, i++) {
          const denoised = at.onMean * mean[j] + at.onState * x[i];
          x[i] = onState * x[i] + onNow * denoised + onLast * last[i];
          last[i] = denoised;
        }
      }
    }
    return x;
  };
}

/** The randomized midpoint with ULMC on a mixture. */
export function plainMidpoint(blobs: Blobs, levels: readonly number[], samples: number): PeerRun {
  const { width, std } = blobs;
  const [posterior, steps] = [posteriorOf(blobs), midpointSteps(blobs, levels)];
  const [x, v, kicks, jitters] = [0, 1, 2, 3].map(() => new Float32Array(samples * width));
  const [shares, midpoint] = [new Float64Array(samples), new Float32Array(width)];

  function predict(h: number, alpha: number, variance: number): void {
    const whole = Math.exp(h);
    for (let row = 0, start = 0; row < samples; row++, start += width) {
      const growth = Math.exp(shares[row] * h);
      const gain = (growth - 1) / variance;
      const mean = posterior(x, start, alpha, variance);
      for (let j = 0; j < width; j++) midpoint[j] = (growth - gain) * x[start + j] + gain * alpha * mean[j];
      const later = alpha * growth;
      const spread = 1 + later * later * (std * std - 1);
      const weight = h * whole / (growth * spread);
      posterior(midpoint, 0, later, spread);
      for (let j = 0; j < width; j++) x[start + j] = whole * x[start + j] + weight * (later * mean[j] - midpoint[j]);
    }
  }

  function correct({ decay, drift, push, kick, shared, own }: UnderdampedStep, alpha: number, variance: number): void {
    const inverse = 1 / variance;
    for (let start = 0; start < x.length; start += width) {
      const mean = posterior(x, start, alpha, variance);
      for (let j = 0, i = start; j < width; j++, i++) {
        const score = (alpha * mean[j] - x[i]) * inverse;
        x[i] += drift * v[i] + push * score + shared * kicks[i] + own * jitters[i];
        v[i] = decay * v[i] + drift * score + kick * kicks[i];
      }
    }
  }

  return (draws) => {
    draws.gaussians(x, width, "start", 0, 0);
    for (const [index, { h, from, to, corrector }] of steps.entries()) {
      draws.uniforms(shares, index);
      predict(h, from.alpha, from.variance);
      if (!corrector) continue;
      draws.gaussians(v, width, "velocity", index + 1, 0);
      for (let step = 0; step < CORRECTIONS; step++) {
        draws.gaussians(kicks, width, "kick", index + 1, step);
        draws.gaussians(jitters, width, "jitter", index + 1, step);
        correct(corrector, to.alpha, to.variance);
      }
    }
    return denoise(blobs, posterior, x, levels[steps.length]);
  };
}

/** The Picard predictor on a mixture, with `cells` midpoints and `iterations` refinements. */
export function plainPicard(
  blobs: Blobs,
  levels: readonly number[],
  samples: number,
  { midpoints: cells, iterations }: { midpoints: number; iterations: number },
): PeerRun {
  const { width, std } = blobs;
  const [posterior, steps] = [posteriorOf(blobs), midpointSteps(blobs, levels)];
  const [x, nodes] = [new Float32Array(samples * width), new Float32Array(cells * width)];
  const shares = Array.from({ length: cells }, () => new Float64Array(samples));
  const [growths, shrinks, total] = [new Float64Array(cells), new Float64Array(cells), new Float64Array(width)];

  function advance(row: number, h: number, alpha: number, variance: number): void {
    const [start, g, whole, cellGain] = [row * width, h / cells, 1 / shrinks[cells - 1], 1 / shrinks[0] - 1];
    const mean = posterior(x, start, alpha, variance);
    for (let cell = 0; cell < cells; cell++) {
      const growth = growths[cell] = Math.exp((cell + shares[cell][row]) * g);
      const gain = (growth - 1) / variance;
      for (let j = 0; j < width; j++) nodes[cell * width + j] = (growth - gain) * x[start + j] + gain * alpha * mean[j];
    }
    for (let pass = 0; pass <= iterations; pass++) {
      for (let j = 0; j < width; j++) total[j] = 0;
      for (let cell = 0, at = 0; cell < cells; cell++, at += width) {
        const growth = growths[cell];
        const later = alpha * growth;
        const spread = 1 + later * later * (std * std - 1);
        const inverse = 1 / spread;
        const weight = pass < iterations ? cellGain * shrinks[cell] : g * whole / growth;
        const onOwn = growth * shrinks[cell] - 1;
        posterior(nodes, at, later, spread);
        for (let j = 0; j < width; j++) {
          const score = (later * mean[j] - nodes[at + j]) * inverse;
          total[j] += weight * score;
          nodes[at + j] = growth * (x[start + j] + total[j]) + onOwn * score;
        }
      }
    }
    for (let j = 0; j < width; j++) x[start + j] = whole * x[start + j] + total[j];
  }

  return (draws) => {
    draws.gaussians(x, width, "start", 0, 0);
    for (const [index, { h, from }] of steps.entries()) {
      for (let cell = 0; cell < cells; cell++) {
        draws.uniforms(shares[cell], index * cells + cell);
        shrinks[cell] = Math.exp(-(cell + 1) * h / cells);
      }
      for (let row = 0; row < samples; row++) advance(row, h, from.alpha, from.variance);
    }
    return denoise(blobs, posterior, x, levels[steps.length]);
  };
}
