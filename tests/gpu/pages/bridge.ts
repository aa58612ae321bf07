// Runs in Deno and in a page, as it is and minified.
import { bridges, POINTS } from "../../../examples/gpujs_bridge.ts";
import { type GpujsMode, gpujsModes, gpujsScore, type GpujsThread } from "../../../plugins/score/gpujs.ts";
import { type BackendName, ddim, ou, pipeline, sigmas } from "../../../mod.ts";

export { gpujsModes };

/**
 * How far the sampler is from the bridge's closed form. The sampler is linear, so its outputs from the unit vectors are
 * the rows of a matrix A, and its samples have the covariance A^T A, which should be min(s, t) - s t.
 */
export async function covarianceError(mode: GpujsMode, backend: BackendName = "reference"): Promise<number> {
  const indices = Array.from({ length: POINTS }, (_, i) => i);
  const sampler = bridges(mode);
  // Two unequal batches, so that the kernel's size has to change.
  const { data } = await sampler.sample({
    start: indices.map((i) => indices.map((j) => +(i === j))),
    batch: 9,
    backend,
  });
  await sampler.close();
  return Math.max(...indices.flatMap((i) =>
    indices.map((j) => {
      const [s, t] = [(i + 1) / (POINTS + 1), (j + 1) / (POINTS + 1)];
      const covariance = indices.reduce((total, k) => total + data[k * POINTS + i] * data[k * POINTS + j], 0);
      return Math.abs(covariance - (Math.min(s, t) - s * t));
    })
  ));
}

/** How far a kernel is from its values on a batch of any size. It counts to its conditioning, one pass at a time. */
export async function countingError(mode: GpujsMode | "auto", rows: number, width: number): Promise<number> {
  function kernel(this: GpujsThread, x: number[][], _time: number[], laps: number[][]): number {
    let total = x[this.thread.y][this.thread.x];
    for (let i = 0; i < laps[this.thread.y][0]; i++) total += 1;
    return total;
  }
  const score = gpujsScore({ kernel, mode, shape: [width], prediction: "denoised", inputs: { laps: [] } });
  // One step to clean data returns the kernel's own values.
  const sampler = pipeline({ score, process: ou(), scheduler: sigmas({ values: [1, 0] }), predictor: ddim() });
  const errors = await Promise.all([rows, 1].map(async (samples) => {
    const start = Array.from({ length: samples * width }, (_, i) => i % 11);
    const laps = Array.from({ length: samples }, (_, row) => row === 1 && width < 100 ? 2500 : row % 3);
    const { data } = await sampler.sample({ start, conditioning: { laps }, backend: "reference" });
    return start.reduce((most, value, i) => Math.max(most, Math.abs(data[i] - value - laps[Math.floor(i / width)])), 0);
  }));
  await sampler.close();
  return Math.max(...errors);
}
