/** The networks of one pipeline: fetched together, and opened one by one. */
import type { Files } from "../../../plugin.ts";
import { type Network, openNetwork } from "../../onnx/network.ts";
import { loadRuntime } from "../../onnx/runtime.ts";
import type { PretrainedOptions } from "./family.ts";
import type { Graph, Part } from "./part.ts";

/** A pipeline's networks. */
export interface Stages {
  /** Adds a part, and returns what opens it. */
  add(part: Part): () => Promise<Network>;
  /** Fetches all the parts that were added. */
  fetch(): Promise<void>;
}

/** A pipeline with no networks yet. */
export function createStages({ runtime, providers, sessionOptions }: PretrainedOptions, files: Files): Stages {
  const graphs = new Map<Part, Graph | undefined>();
  async function fetch(): Promise<void> {
    // A missing runtime is cheaper to hear of before the download.
    await loadRuntime(runtime ?? "auto");
    await Promise.all([...graphs].map(async ([part, graph]) => graphs.set(part, graph ?? await part.fetch())));
  }
  return {
    fetch,
    add(part) {
      graphs.set(part, undefined);
      return async () => {
        await fetch();
        return await openNetwork({ ...graphs.get(part)!, runtime, providers, sessionOptions, lazy: true }, files);
      };
    },
  };
}
