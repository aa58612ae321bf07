// The digits model on Cloudflare Workers. Deploy it with `npx wrangler deploy`.
import { env } from "cloudflare:workers";
import { flow, mlp, pipeline, wasmBackend } from "@halfstep/diffusion";
import { createHandler } from "@halfstep/diffusion/http";
import weights from "@halfstep/diffusion/digits.safetensors";
// Workers compile no WebAssembly from bytes, so the kernels come as a module.
import kernels from "@halfstep/diffusion/kernels_relaxed.wasm";

export default createHandler({
  samplers: { digits: pipeline({ process: flow(), score: mlp({ weights: new Uint8Array(weights) }) }) },
  backend: wasmBackend({ module: kernels }),
  token: env.HALFSTEP_TOKEN,
  log: console.log,
});
