// reference.jsonl holds what diffusers and k-diffusion compute. scripts/python/guiders.py writes it.
import { apg, edm, functionScore, pipeline, resMultistep, sigmas, zeroStar } from "../../mod.ts";
import { webgpuBackend } from "../../webgpu.ts";
import { assertClose } from "../support/assert.ts";
import { testWithGpu } from "../support/gpu.ts";
import { CONDITION, guidedFlow, standIn, START } from "./support.ts";

const CASES = Deno.readTextFileSync(new URL("reference.jsonl", import.meta.url)).trim().split("\n").map((line) =>
  JSON.parse(line)
);
const GUIDED = CASES.filter(({ guidance }) => guidance);

async function check({ guidance: { guider: { type, ...options }, ...rest }, output }, run) {
  const guider = { apg, "zero-star": zeroStar }[type](options);
  const { data } = await guidedFlow({ ...rest, guider }).sample({ start: START, ...run });
  assertClose(data, output, { absolute: 1e-4 }, type);
}

for (const each of GUIDED) {
  Deno.test(`the guider matches diffusers: ${JSON.stringify(each.guidance)}`, async () => {
    for (const run of [{ backend: "reference" }, { backend: "wasm", batch: 1 }]) await check(each, run);
  });
}

testWithGpu("the guiders match diffusers on WebGPU", async (device) => {
  for (const each of GUIDED) await check(each, { backend: webgpuBackend({ device }) });
});

Deno.test("res-multistep matches k-diffusion", async () => {
  const { levels, output } = CASES.find(({ predictor }) => predictor?.type === "res-multistep");
  const score = functionScore({
    shape: [12],
    prediction: "denoised",
    evaluate: ({ x, time: [level] }) => x.map((y) => standIn(y, 1 / (1 + level), CONDITION)),
  });
  const sampler = pipeline({ process: edm(), score, scheduler: sigmas({ values: levels }), predictor: resMultistep() });
  assertClose((await sampler.sample({ start: START, backend: "reference" })).data, output, { absolute: 1e-6 });
});
