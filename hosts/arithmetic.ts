import type { Backend } from "../core/backend.ts";
import { wasmBackend } from "../cpu/wasm/backend.ts";
import { InputError } from "../core/errors.ts";
import { describe } from "../core/suggest.ts";
import { backendNamed } from "../compose/backends.ts";

const BACKENDS: Readonly<Record<string, () => Backend | Promise<Backend>>> = {
  "wasm/relaxed-simd": () => wasmBackend({ relaxed: true }),
  "wasm/simd": () => wasmBackend({ relaxed: false }),
  "reference/f64": () => backendNamed("reference"),
  "webgpu/f32": () => backendNamed("webgpu"),
};

/** The built-in back end with this `arithmetic`. A back end cannot leave its thread, but that name can. */
export async function backendWith(arithmetic: string): Promise<Backend> {
  if (Object.hasOwn(BACKENDS, arithmetic)) return await BACKENDS[arithmetic]();
  throw new InputError(
    `Workers have no back end with the arithmetic ${describe(arithmetic)}. Known: ${Object.keys(BACKENDS).join(", ")}.`,
  );
}
