import { withToolkit } from "../../plugin.ts";
import { referenceBackend } from "../../cpu/reference.ts";
import { localFiles } from "../../hosts/files.ts";
import { fromSpec, torch } from "../../mod.ts";
import { resize } from "../../plugins/codec/autoencoder/resize.ts";
import { loadTokenizer } from "../../plugins/encoder/text/tokenizer.ts";
import { checkPlugin } from "../../testing/mod.ts";
import { assert, assertClose, assertEquals } from "../support/assert.ts";
import { editOf, PIPELINES, samplerOf, tokenizerFiles } from "../support/pipelines.ts";

const { noise, tokens } = JSON.parse(Deno.readTextFileSync(`${PIPELINES}references.json`));

Deno.test("torch noise is PyTorch's, for short and ragged tensors and for seeds past 2^32", async () => {
  for (const { seed, draws } of noise) {
    const first = Math.min(seed, 2);
    const setting = { seed: seed - first, first, samples: 1, width: draws[0].length, levels: [] };
    await withToolkit({ ...setting, backend: referenceBackend, noise: torch() }, function* ({ noise, read }) {
      for (const step of [0, 1, 0]) assertClose(yield* read(noise("diffusion", step)), draws[step], { absolute: 3e-6 });
    });
  }
});

Deno.test("torch noise keeps the contract of its role", async () => {
  assert(Object.keys(await checkPlugin(torch())).length > 0);
});

Deno.test("tokenizers give transformers' ids, for accents, ideographs, joiners and special tokens", async () => {
  for (const { folder, text, ids } of tokens) {
    const tokenize = await loadTokenizer(tokenizerFiles(`${PIPELINES}sd3/${folder}`), localFiles());
    assertEquals(tokenize(text, 77).ids.slice(0, ids.length), ids, `${folder}: ${text}`);
  }
});

Deno.test("a photo that gets wider and lower has Pillow's pixels, for which the rows go first", () => {
  const [photo, wide] = ["photo.png", "photo_wide.png"].map((image) => editOf({ image }).image.data);
  assertClose(resize(Float64Array.from(photo), [37, 53], [16, 64], -1), wide, { absolute: 1e-6 });
});

Deno.test("a spec can put the same pipeline together from plain plugins", async () => {
  const byHand = fromSpec({
    preset: { type: "diffusers", config: "scheduler/scheduler_config.json", steps: 3 },
    score: { type: "guidance", scale: 7.5, score: { type: "onnx", model: "unet/model.onnx", shape: [4, 4, 4] } },
    encoder: { type: "text", model: "text_encoder/model.onnx", tokenizer: tokenizerFiles(`${PIPELINES}sd/tokenizer`) },
    codec: { type: "autoencoder", decoder: "vae_decoder/model.onnx", scale: 0.18215 },
    noise: { type: "torch" },
  }, { files: localFiles(`${PIPELINES}sd`) });
  const samplers = [byHand, samplerOf({ model: "sd", steps: 3 })];
  const [ours, presets] = await Promise.all(samplers.map((sampler) => sampler.sample({ prompt: "fox" })));
  assertClose(ours.data, presets.data, { absolute: 1e-4 });
  await Promise.all(samplers.map((sampler) => sampler.close()));
});
