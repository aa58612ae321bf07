import { decode } from "fast-png";
import { localFiles } from "../../hosts/files.ts";
import { webFiles } from "../../hosts/hub/on_web.ts";
import { encodePicture, fromPretrained } from "../../hosts/pretrained.ts";
import { InputError, onnx, ou, pipeline } from "../../mod.ts";
import { assertClose, assertRejects } from "../support/assert.ts";
import { PIPELINES } from "../support/pipelines.ts";
import { encodeOnnx } from "../support/onnx.ts";
import { serveFiles } from "../support/browser.ts";
import { filesIn } from "../support/hub.ts";
import { assertIsFox, FOX, FOX_SETTINGS, setUp } from "./support.ts";

Deno.test("fromPretrained loads at once, and makes diffusers' picture", async () => {
  await assertRejects(() => fromPretrained(`${PIPELINES}none`), InputError, "no such folder");
  const sampler = await fromPretrained(`${PIPELINES}sd`, FOX_SETTINGS);
  assertIsFox(decode(await encodePicture(await sampler.sample(FOX))));
  await sampler.close();
});

Deno.test("the native runtime takes external weights from the cache, where every file is a link", async () => {
  await using site = setUp();
  const graph = encodeOnnx({
    inputs: [["x", "float32", ["n", 2]], ["t", "float32", ["n"]]],
    outputs: [["clean", "float32", ["n", 2]]],
    nodes: [["Sub", ["x", "x"], "zero"], ["Add", ["zero", "mean"], "clean"]],
    constants: [{
      name: "mean",
      type: "float32",
      shape: [2],
      data: { location: "model.onnx_data", offset: 0, length: 8 },
    }],
  });
  site.hub.publish({ "unet/model.onnx": graph, "unet/model.onnx_data": new Uint8Array(Float32Array.of(3, -4).buffer) });
  const [model] = await (await site.open()).fetch(["unet/model.onnx", "unet/model.onnx_data"]);
  const score = onnx({ model, prediction: "denoised", runtime: "native" });
  const sampler = pipeline({ process: ou(), score }, { files: localFiles() });
  assertClose((await sampler.sample()).data, [3, -4], { absolute: 1e-5 });
  await sampler.close();
});

Deno.test("a page's files find a model in a folder on a web server", async () => {
  const served = Object.entries(filesIn(`${PIPELINES}sd`)).map(([path, bytes]) => [`/models/sd/${path}`, bytes]);
  await serveFiles(Object.fromEntries(served), async (origin) => {
    const sampler = await fromPretrained(`${origin}/models/sd`, { ...FOX_SETTINGS, files: webFiles({}) });
    assertIsFox(decode(await encodePicture(await sampler.sample(FOX))));
    await sampler.close();
  });
});
