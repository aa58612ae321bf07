import type { Backend } from "../core/backend.ts";
import { referenceBackend } from "../cpu/reference.ts";
import { wasmAvailable, wasmBackend } from "../cpu/wasm/backend.ts";
import type { BackendName } from "../core/run/request.ts";

/** Made on first use and then shared, for the compiled module and the pool of memories that it holds. */
let wasm: Backend | undefined;

/** The back end with a name. WebGPU is never chosen unasked: small runs lose on it, as all do on a software adapter. */
export async function backendNamed(name: BackendName): Promise<Backend> {
  if (name === "webgpu") return (await import("../gpu/backend.ts")).webgpuBackend();
  return name === "reference" || (name === "auto" && !wasmAvailable()) ? referenceBackend : wasm ??= wasmBackend();
}
