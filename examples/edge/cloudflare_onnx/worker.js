// An ONNX network on Cloudflare Workers. Replace model.onnx, which is a toy, and say in spec.json how yours was trained.
import { env } from "cloudflare:workers";
import { fromSpec, wasmBackend } from "@halfstep/diffusion";
import { createHandler } from "@halfstep/diffusion/http";
import kernels from "@halfstep/diffusion/kernels_relaxed.wasm";
import model from "./model.onnx";
import { runtime } from "./onnx_runtime.js";
import spec from "./spec.json";

const score = { ...spec.score, model: new Uint8Array(model), runtime };

export default createHandler({
  samplers: { model: fromSpec({ ...spec, score }) },
  backend: wasmBackend({ module: kernels }),
  // For pictures of 28 by 28, this allows 16 in 20 steps, in batches of 5. `work` bounds the CPU time. `memory` sets
  // the batch, and so the runtime's own memory, which never shrinks.
  limits: { work: 2 ** 18, memory: 2 ** 18 },
  token: env.HALFSTEP_TOKEN,
  log: console.log,
});
