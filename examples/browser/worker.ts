/** Loads a model on onnxruntime-web, and makes the pictures that the page asks for. */
import type { Sampler } from "@halfstep/diffusion";
import { encodePicture, fromPretrained } from "@halfstep/diffusion/pretrained";
import * as runtime from "onnxruntime-web/webgpu";

/** What the page asks for. */
export interface Job {
  readonly model: string;
  readonly prompt: string;
  readonly seed: number;
  readonly steps?: number;
}

/** What the page is told. */
export interface News {
  readonly status: string;
  readonly fraction: number;
  readonly ended?: boolean;
  readonly png?: Blob;
}

/** Change this to use a mirror. */
const HUB = "https://huggingface.co";

// The runtime starts its threads from its own script, which must not be this bundle.
runtime.env.wasm.wasmPaths = new URL(".", import.meta.url).href;

const scope = globalThis as unknown as { postMessage(news: News): void; onmessage(event: MessageEvent<Job>): void };
let loaded: { readonly key: string; readonly sampler: Sampler } | undefined;

async function load({ model, steps }: Job): Promise<Sampler> {
  const key = JSON.stringify([model, steps]);
  if (loaded?.key === key) return loaded.sampler;
  await loaded?.sampler.close();
  const sampler = await fromPretrained(model, {
    steps,
    runtime,
    providers: await navigator.gpu?.requestAdapter() ? ["webgpu"] : ["wasm"],
    endpoint: HUB,
    onDownload: ({ path, bytes, totalBytes }) =>
      scope.postMessage({
        status: bytes < totalBytes ? `Downloading ${path}` : "Loading",
        fraction: bytes / totalBytes,
      }),
  });
  loaded = { key, sampler };
  return sampler;
}

scope.onmessage = async ({ data: job }) => {
  try {
    const result = await (await load(job)).sample({
      prompt: job.prompt,
      seed: job.seed,
      onProgress: ({ fraction, status = "sampling" }) => scope.postMessage({ status: `Working: ${status}`, fraction }),
    });
    const png = new Blob([await encodePicture(result)], { type: "image/png" });
    scope.postMessage({ status: ["Done", ...result.report.warnings].join("\n"), fraction: 1, ended: true, png });
  } catch (error) {
    scope.postMessage({ status: (error as Error).message, fraction: 0, ended: true });
  }
};
