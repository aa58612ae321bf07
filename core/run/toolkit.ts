import * as Effect from "effect/Effect";
import type { Backend, Batch, Kernels } from "../backend.ts";
import { PluginError } from "../errors.ts";
import { noiseKey } from "../noise.ts";
import type { Ops, Work } from "../ops.ts";
import type { Toolkit } from "../roles.ts";
import type { Draw, Noise, NoiseSetting } from "../stages.ts";
import { Arena } from "./arena.ts";
import { createOps } from "./create_ops.ts";
import { Memories } from "./memory.ts";

/** A solver's toolkit for each phase of one batch: the operations, and that phase's noise. */
export function createToolkits(ops: Ops, noise: Noise, setting: NoiseSetting): (phase: number) => Toolkit {
  const { seed, first, samples, width } = setting;
  const source = noise.bind(ops, setting);
  const draw = (request: Draw): Batch => {
    const batch = source(request);
    if (batch?.rows === samples && batch.width === width) return batch;
    throw new PluginError(`The noise must answer with a batch of ${samples} by ${width}: one row per sample.`);
  };
  return (phase) =>
    Object.assign({}, ops, {
      samples,
      width,
      noise: (purpose: string, step: number, nodes = 1, between?: Draw["between"]): Batch =>
        nodes === 1
          ? draw({ purpose, phase, step, between })
          : ops.stack(Array.from({ length: nodes }, (_, node) => draw({ purpose, phase, step: step + node }))),
      uniform(purpose: string, step: number, nodes = 1): Float64Array {
        const out = ops.weights(samples * nodes);
        for (let node = 0; node < nodes; node++) {
          const block = nodes === 1 ? out : out.subarray(node * samples, (node + 1) * samples);
          // The prefix keeps a purpose's uniforms independent of its Gaussians.
          ops.kernels.uniform(block, noiseKey(seed, `uniform ${purpose}`, phase, step + node), first);
        }
        return out;
      },
    });
}

/** Does some work on a back end outside any run, as a plugin's trial or test does, and then frees all that it made. */
export function withToolkit<Result>(
  { backend, noise, ...setting }: NoiseSetting & { readonly backend: Backend; readonly noise: Noise },
  work: (toolkit: Toolkit) => Work<Result>,
): Promise<Result> {
  const run = (kernels: Kernels): Work<Result> =>
    work(createToolkits(looseOps(kernels, [setting.width]), noise, setting)(0));
  return Effect.runPromise(Effect.scoped(Effect.flatMap(backend.open, (kernels) => Effect.gen(() => run(kernels)))));
}

/** The operations outside any run: there is no grid, and nobody hears a warning. */
export function looseOps(kernels: Kernels, shape: readonly number[]): Ops {
  const arena = new Arena(kernels);
  const memories = new Memories(kernels, arena);
  return createOps(kernels, arena, { shape, stepAt: noSteps, memory: () => memories.create(), warn() {}, notify() {} });
}

/** What stands for `stepAt` where there is no grid. */
export function noSteps(): never {
  throw new PluginError('A plugin called stepAt, but only a run with a "score" has a grid of steps.');
}
