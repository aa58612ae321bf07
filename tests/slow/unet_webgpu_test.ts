import { pathToFileURL } from "node:url";
import { modelFiles } from "../gpu/pages/files.ts";
import { assertClose, assertEquals } from "../support/assert.ts";
import { callExport, CHROMIUM, serveFiles, withPage } from "../support/browser.ts";
import { DATA, testNeeding } from "../support/optional.ts";

const NEED = { what: `HALFSTEP_DATA and ${CHROMIUM.what}`, present: DATA !== undefined && CHROMIUM.present };

testNeeding(NEED, "the MNIST U-Net matches its expected output on WebGPU in Chromium", async () => {
  const file = (name: string): URL => pathToFileURL(`${DATA}/mnist-ddpm/${name}`);
  const { abars } = JSON.parse(await Deno.readTextFile(file("diffusion_schedule.json")));
  const { timesteps, start, output } = JSON.parse(await Deno.readTextFile(file("ddim_expected.json")));
  const spec = {
    process: { type: "discrete", alphasCumprod: abars },
    scheduler: { type: "timesteps", values: timesteps },
    predictor: { type: "ddim" },
  };
  type Run = { data: number[]; readbacks: number };
  const { data, readbacks } = await serveFiles(
    { ...await modelFiles(), "/unet.onnx": file("diffusion_unet.onnx") },
    (origin) =>
      withPage(
        origin,
        (page) => callExport<Run>(page, "/page/models.js", "sampleOnnx", "/unet.onnx", spec, { start }, "shared"),
      ),
  );
  assertClose(data, output, { absolute: 2e-3 });
  assertEquals(readbacks, 1);
});
