// Brownian bridges, from a score that is a gpu.js kernel: random paths that are pinned to 0 at both ends.
// Their points are correlated, with covariance min(s, t) - s t, which a mixture of round Gaussians cannot express.
import { dpmSolver, karras, ou, pipeline, type Sampler } from "@halfstep/diffusion";
import { type GpujsMode, gpujsScore, type GpujsThread } from "@halfstep/diffusion/gpujs";

/** The points of a path, at 1/16 to 15/16. */
export const POINTS = 15;

// In a basis of sine waves the coordinates are independent, each with its own variance.
const frequencies = Array.from({ length: POINTS }, (_, k) => Math.PI * (k + 1) / (POINTS + 1));
const constants = {
  points: POINTS,
  waves: frequencies.map((f) => frequencies.map((_, j) => Math.sqrt(2 / (POINTS + 1)) * Math.sin(f * (j + 1)))),
  variances: frequencies.map((f) => 1 / (4 * (POINTS + 1) * Math.sin(f / 2) ** 2)),
};

/** The expected clean path: each wave of x, shrunk by as much as the noise outweighs it. */
function denoise(this: GpujsThread<typeof constants>, x: number[][], time: number[]): number {
  const alpha = Math.exp(-time[this.thread.y]);
  let estimate = 0;
  for (let k = 0; k < this.constants.points; k++) {
    let amplitude = 0;
    for (let j = 0; j < this.constants.points; j++) amplitude += this.constants.waves[k][j] * x[this.thread.y][j];
    const variance = this.constants.variances[k];
    const gain = alpha * variance / (alpha * alpha * (variance - 1) + 1);
    estimate += gain * amplitude * this.constants.waves[k][this.thread.x];
  }
  return estimate;
}

/** A sampler of bridges. */
export function bridges(mode: GpujsMode | "auto" = "auto"): Sampler {
  return pipeline({
    process: ou(),
    score: gpujsScore({ kernel: denoise, constants, shape: [POINTS], prediction: "denoised", mode }),
    scheduler: karras({ steps: 80, sigmaMax: 80, sigmaMin: 0.004 }),
    predictor: dpmSolver(),
  });
}

if (import.meta.main) {
  const [sampler, samples] = [bridges(), 2000];
  const { data } = await sampler.sample({ samples, seed: 1 });
  await sampler.close();
  console.log("t       variance  t (1 - t)");
  for (let j = 1; j < POINTS; j += 2) {
    let squares = 0;
    for (let i = 0; i < samples; i++) squares += data[i * POINTS + j] ** 2;
    const t = (j + 1) / (POINTS + 1);
    console.log([t, squares / samples, t * (1 - t)].map((value) => value.toFixed(3)).join("   "));
  }
}
