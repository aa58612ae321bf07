import { readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { gaussianMixture, pipeline, wasmBackend } from "../../mod.ts";
import { assert, assertEquals, assertRejects } from "../support/assert.ts";

Deno.test("the wasm back end takes a module of another realm, as Next.js's edge sandbox gives it", async () => {
  const bytes = readFileSync(new URL("../../cpu/wasm/kernels.wasm", import.meta.url));
  const module = runInNewContext("new WebAssembly.Module(bytes)", { bytes });
  assert(!(module instanceof WebAssembly.Module));
  const sampler = pipeline({ score: gaussianMixture({ means: [[-2, 0], [2, 0]], stds: 0.5 }) });
  const [given, own] = [wasmBackend({ module }), wasmBackend({ relaxed: false })];
  assertEquals((await sampler.sample({ backend: given })).data, (await sampler.sample({ backend: own })).data);
});

Deno.test("a run obeys a signal that is no instance of this realm's AbortSignal", async () => {
  const signal = Object.assign(new EventTarget(), { aborted: false, reason: new Error("enough") });
  const onProgress = (): void => void Object.assign(signal, { aborted: true }).dispatchEvent(new Event("abort"));
  const sampler = pipeline({ score: gaussianMixture({ means: [[0]], stds: 1 }) });
  await assertRejects(() => sampler.sample({ samples: 1e6, signal: signal as never, onProgress }), Error, "enough");
});
