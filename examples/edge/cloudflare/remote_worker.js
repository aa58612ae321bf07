// A worker that steps the sampler and leaves the model to `halfstep serve digits.json --inference` at MODEL_URL.
import { env } from "cloudflare:workers";
import { flow, pipeline, remote, slidingPicard, wasmBackend } from "@halfstep/diffusion";
import { createHandler } from "@halfstep/diffusion/http";
import kernels from "@halfstep/diffusion/kernels_relaxed.wasm";

const headers = () => ({ Authorization: `Bearer ${env.MODEL_TOKEN}` });
const score = remote({ url: env.MODEL_URL, model: "digits", headers });

export default createHandler({
  samplers: { digits: pipeline({ process: flow(), score, predictor: slidingPicard() }) },
  backend: wasmBackend({ module: kernels }),
  // Each round of each batch is a subrequest, and the free plan allows 50. These 16 digits are one batch.
  limits: { values: 16 * 64, rounds: 45 },
  token: env.HALFSTEP_TOKEN,
  log: console.log,
});
