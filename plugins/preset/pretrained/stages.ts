/** The networks of one pipeline: fetched together, opened when they are needed, and released to make room. */
import { type Files, prefixed } from "../../../plugin.ts";
import { type Network, openNetwork } from "../../onnx/network.ts";
import { loadRuntime } from "../../onnx/runtime.ts";
import type { PretrainedOptions } from "./family.ts";
import type { Graph, Part, PartName } from "./part.ts";

/** Adds a part to a pipeline, and returns what opens it. Opening any part fetches all that were added. */
export type AddStage = (name: PartName, part: Part) => () => Promise<Network>;

/** The weights past which a pipeline on a CPU holds one network at a time. */
const KEPT_BYTES = 2e9;

/** The steps past which it pays to lay a denoiser's weights out for the CPU, at each opening. */
const STEPS_WORTH_PACKING = 12;

/** Session options under which the runtime reads the weights where they lie in their file, so that it opens at once. */
const MAPPED = { graphOptimizationLevel: "extended", extra: { session: { disable_prepacking: "1" } } };

/** The steps past which it pays to make an f32 copy of 16-bit weights, at each opening. */
const STEPS_WORTH_WIDENING = 4;

/** As `MAPPED`, and 16-bit weights are widened a layer at a time, so that they take half the memory. */
const UNFOLDED = {
  ...MAPPED,
  extra: { ...MAPPED.extra, optimization: { disable_specified_optimizers: "ConstantFolding" } },
};

/** Whether the options leave the work to the CPU. */
export function runsOnCpu({ providers, sessionOptions }: PretrainedOptions): boolean {
  const chosen = providers ?? sessionOptions?.executionProviders as typeof providers ?? [];
  return chosen.every((provider) => /^(cpu|wasm)$/.test(typeof provider === "string" ? provider : provider.name));
}

/** A pipeline with no networks yet. */
export function createStages(options: PretrainedOptions & { readonly steps: number }, files: Files): AddStage {
  const { runtime, providers, sessionOptions, keepLoaded, tinyDecoder, steps } = options;
  const graphs = new Map<Part, Graph | undefined>();
  const networks = new Set<Network>();
  let takesTurns: boolean | undefined;

  async function weight(): Promise<number> {
    const sourcesOf = (graph?: Graph): unknown[] => [graph?.model, ...Object.values(graph?.externalData ?? {})];
    const paths = [...new Set([...graphs.values()].flatMap(sourcesOf))].filter((source) => typeof source === "string");
    const found = await Promise.all(paths.map((path) => files.peek?.(path)));
    return found.reduce((sum, file) => sum + (file?.size ?? 0), 0);
  }

  async function open(name: PartName, part: Part): Promise<Network> {
    // A missing runtime is cheaper to hear of before the download.
    const native = "listSupportedBackends" in await loadRuntime(runtime ?? "auto");
    const nativeCpu = native && runsOnCpu(options);
    await Promise.all(
      [...graphs].map(async ([each, graph]) => graphs.set(each, graph ?? await each.fetch({ nativeCpu }))),
    );
    const heavy = nativeCpu && await weight() > KEPT_BYTES;
    takesTurns ??= !(keepLoaded ?? (!heavy || tinyDecoder !== undefined));
    const brief = name.startsWith("text_encoder") ||
      (!name.startsWith("vae") && heavy && !keepLoaded && steps <= STEPS_WORTH_PACKING);
    const { widens, ...graph } = graphs.get(part)!;
    const unfolded = widens && takesTurns && (name !== "unet" || steps <= STEPS_WORTH_WIDENING);
    const tuning = nativeCpu && { enableMemPattern: false, ...brief && (unfolded ? UNFOLDED : MAPPED) };
    const settings = { ...graph, runtime, providers, sessionOptions: { ...tuning, ...sessionOptions } };
    const named = (error: unknown): never => {
      throw prefixed(`In the part "${name}"`, error);
    };
    const network = await openNetwork({ ...settings, lazy: true }, files).catch(named);
    networks.add(network);
    return {
      ...network,
      async run(feeds, outputs) {
        if (takesTurns) await Promise.all([...networks].map((other) => other !== network && other.release()));
        return await network.run(feeds, outputs).catch(named);
      },
    };
  }

  return (name, part) => {
    graphs.set(part, undefined);
    return () => open(name, part);
  };
}
