// Runs in a page.
import { onnxWebgpu, onnxWebgpuBackend, type OnnxWebgpuOptions, webgpuBackend, wgslScore } from "../../../webgpu.ts";
import { digits } from "../../../hosts/digits.ts";
import { fromSpec, karras, onnx, ou, pipeline, type Plugin, type RunOptions, type Sampler } from "../../../mod.ts";
import { MIXTURE } from "../support.ts";

async function newDevice(): Promise<GPUDevice> {
  return await (await navigator.gpu.requestAdapter())!.requestDevice();
}

/** The name and message of a run's error. */
function failureOf(run: Promise<unknown>): Promise<string> {
  return run.then(() => "no error", String);
}

export async function sampleDigits(options: RunOptions): Promise<{ data: number[]; backend: string }> {
  const { data, report } = await pipeline({ score: digits(), scheduler: karras({ steps: 12 }) }).sample(options);
  return { data: Array.from(data), backend: report.backend };
}

export function digitsFailure(): Promise<string> {
  return failureOf(sampleDigits({ backend: "webgpu" }));
}

export function wgslFailure(code: string): Promise<string> {
  const score = wgslScore({ code, shape: [2], prediction: "noise" });
  return failureOf(pipeline({ score, process: ou() }).sample({ backend: "webgpu" }));
}

export async function lossFailure(): Promise<string> {
  const device = await newDevice();
  const sampler = pipeline({ score: MIXTURE, scheduler: karras({ steps: 5000 }) });
  const onProgress = ({ fraction }: { fraction: number }): void => void (fraction > 0.001 && device.destroy());
  return failureOf(sampler.sample({ backend: webgpuBackend({ device }), onProgress }));
}

/** A spec can travel to a page, but a score that holds code cannot. */
export function samplerOf(spec: object, score: Plugin<"score">): Sampler {
  return fromSpec({ ...spec, score: { type: "gaussian-mixture", means: [[0]], stds: 1 } }).with({ score });
}

/** Samples an ONNX model on WebGPU, and counts every mapping for reading in the page, ONNX Runtime's included. */
export async function sampleOnnx(
  path: string,
  spec: { readonly score?: object },
  options: RunOptions,
  how: "shared" | "copied" | "another device",
  cancelFirst = false,
): Promise<{ data: number[]; readbacks: number }> {
  const address = "/ort/ort.webgpu.bundle.min.mjs";
  const runtime: OnnxWebgpuOptions["runtime"] = await import(address);
  const common = { model: new URL(path, location.href), prediction: "noise", runtime, ...spec.score } as const;
  const score = how === "copied" ? onnx({ ...common, providers: ["webgpu"] }) : onnxWebgpu(common);
  const sampler = samplerOf(spec, score);
  const { mapAsync } = GPUBuffer.prototype;
  let readbacks = 0;
  GPUBuffer.prototype.mapAsync = function (...args) {
    if (args[0] === GPUMapMode.READ) readbacks++;
    return mapAsync.apply(this, args);
  };
  try {
    const backend = how === "shared" ? onnxWebgpuBackend(runtime) : "webgpu";
    if (cancelFirst) {
      const stop = new AbortController();
      const onProgress = (): void => void setTimeout(() => stop.abort(), 1);
      const long = sampler.with({ scheduler: karras({ steps: 1000, sigmaMax: 2 }) });
      const failure = await failureOf(long.sample({ ...options, backend, signal: stop.signal, onProgress }));
      if (!failure.startsWith("AbortError")) throw new Error(`Expected a cancellation, got ${failure}`);
    }
    const { data } = await sampler.sample({ ...options, backend });
    return { data: Array.from(data), readbacks };
  } finally {
    GPUBuffer.prototype.mapAsync = mapAsync;
    await sampler.close();
  }
}
