import { assertMatchesNative } from "../support/onnx_worker.ts";
import { testWithData } from "../support/optional.ts";
import { mnistFiles, startWorker } from "../support/workerd.ts";

testWithData("the MNIST U-Net in workerd matches the native runtime", async (data) => {
  const replaced = mnistFiles(data);
  await using worker = await startWorker("cloudflare_onnx/worker.js", { replaced });
  await assertMatchesNative(worker.url, replaced["spec.json"] as string, replaced["model.onnx"] as Uint8Array);
});
