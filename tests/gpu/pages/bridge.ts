// Runs in Deno and in a page, as it is and minified.
import { bridges, POINTS } from "../../../examples/gpujs_bridge.ts";
import { type GpujsMode, gpujsModes } from "../../../gpu/gpujs.ts";
import type { BackendName } from "../../../mod.ts";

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
