// GET /edge draws a digit in the edge runtime, which compiles no WebAssembly from bytes: the kernels come as a module.
import { pipeline, wasmBackend } from "@halfstep/diffusion";
import { digits } from "@halfstep/diffusion/digits";
import kernels from "@halfstep/diffusion/kernels.wasm?module";

export const runtime = "edge";

const sampler = pipeline({ score: digits() });

export async function GET({ signal }) {
  const { data, shape, report } = await sampler.sample({ backend: wasmBackend({ module: kernels }), signal });
  return Response.json({ shape, backend: report.backend, data: [...data] });
}
