import type { Batch } from "../backend.ts";
import { noiseKey } from "../noise.ts";
import type { Ops } from "../ops.ts";
import type { Toolkit } from "../roles.ts";

/** Which samples a batch holds. */
interface Address {
  readonly seed: number;
  /** The index of the batch's first sample. */
  readonly first: number;
  readonly samples: number;
  readonly width: number;
}

/** A solver's toolkit: the operations, and the noise of one batch in one phase. */
export function createToolkit(ops: Ops, address: Address, phase: number, warn: (message: string) => void): Toolkit {
  const { seed, first, samples, width } = address;
  const { kernels } = ops;
  return Object.assign({}, ops, {
    samples,
    width,
    warn,
    noise(purpose: string, step: number, nodes = 1): Batch {
      const out = ops.allocate(samples * nodes, width);
      for (let node = 0; node < nodes; node++) {
        const block = nodes === 1 ? out : kernels.view(out, node * samples, samples);
        kernels.noise(block, noiseKey(seed, purpose, phase, step + node), first);
      }
      return out;
    },
    uniform(purpose: string, step: number, nodes = 1): Float64Array {
      const out = ops.weights(samples * nodes);
      for (let node = 0; node < nodes; node++) {
        const block = nodes === 1 ? out : out.subarray(node * samples, (node + 1) * samples);
        // The prefix keeps a purpose's uniforms independent of its Gaussians.
        kernels.uniform(block, noiseKey(seed, `uniform ${purpose}`, phase, step + node), first);
      }
      return out;
    },
  });
}
