import type { Plugin } from "../../core/plugin.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { pipeline } from "../../compose/pipeline.ts";
import { denoiserMidpoint } from "../../plugins/predictor/denoiser_midpoint.ts";
import { flow } from "../../plugins/process/flow.ts";
import { sigmas } from "../../plugins/scheduler/sigmas.ts";
import { functionScore, type FunctionScoreOptions } from "../../plugins/score/module.ts";
import { assertClose } from "../support/assert.ts";

/** A short run whose calls alternate between one time for all rows and a random time for each. */
export function flowSampler(score: Plugin<"score">): Sampler {
  const scheduler = sigmas({ values: [5, 2, 1, 0.3] });
  return pipeline({ process: flow(), score, scheduler, predictor: denoiserMidpoint() });
}

/** A flow model, one row at a time. */
export type RowModel = (x: number[], time: number, conditioning: Record<string, number[]>) => number[];

/** Checks that a score gives the samples of the same network written as a plain function. */
export async function assertSameModel(
  score: Plugin<"score">,
  shape: readonly number[],
  model: RowModel,
  { absolute = 1e-9, inputs, ...options }: RunOptions & Pick<FunctionScoreOptions, "inputs"> & { absolute?: number } =
    {},
): Promise<void> {
  const run = { samples: 7, seed: 3, backend: "reference", ...options } as const;
  const plain = functionScore({
    shape,
    prediction: "flow",
    inputs: inputs ?? (options.conditioning ? { label: [] } : {}),
    evaluate: ({ x, time, rows, conditioning }) =>
      Array.from(time).flatMap((t, row) => {
        const cut = (values: ArrayLike<number>) =>
          Array.from(values).splice(row * values.length / rows, values.length / rows);
        return model(
          cut(x),
          t,
          Object.fromEntries(Object.entries(conditioning).map(([name, all]) => [name, cut(all)])),
        );
      }),
  });
  const sampler = flowSampler(score);
  const { data } = await sampler.sample(run).finally(sampler.close);
  assertClose(data, (await flowSampler(plain).sample(run)).data, { absolute });
}

/** One test for each ONNX Runtime. */
export function testOnRuntimes(name: string, body: (runtime: "native" | "web") => Promise<void>): void {
  for (const runtime of ["native", "web"] as const) Deno.test(`${name} (${runtime})`, () => body(runtime));
}
