/**
 * Samples from real PyTorch exports of a diffusers U-Net, on both runtimes, and compares with PyTorch's own loop.
 *
 *     deno task check:exports PYTHON
 *
 * PYTHON is an interpreter that has what scripts/python/export_unet.py lists.
 */
import { fileURLToPath } from "node:url";
import { localFiles } from "../hosts/files.ts";
import { fromSpec } from "../mod.ts";
import { folderOf } from "../tests/support/folder.ts";

const TOLERANCE = 1e-3;

using folder = folderOf();
const args = [fileURLToPath(import.meta.resolve("./python/export_unet.py")), folder.path()];
const { success } = await new Deno.Command(Deno.args[0] ?? "python3", { args }).spawn().status;
if (!success) throw new Error("The export failed.");

for (const { model, config, steps, start, output } of JSON.parse(Deno.readTextFileSync(folder.path("runs.json")))) {
  for (const runtime of ["native", "web"]) {
    const spec = { preset: { type: "diffusers", config, steps }, score: { type: "onnx", model, runtime } };
    const sampler = fromSpec(spec, { files: localFiles(folder.path()) });
    const { data, shape } = await sampler.sample({ start }).finally(sampler.close);
    const gap = Math.max(...Array.from(data, (value, i) => Math.abs(value - output[i])));
    console.log(`${model}, ${runtime}, [${shape.join(", ")}]: the largest difference is ${gap.toExponential(1)}`);
    if (!(gap < TOLERANCE)) Deno.exitCode = 1;
  }
}
