// Samples your own ONNX model. Say how it was trained, since the file cannot:
//
//     deno run -A examples/onnx.ts unet.onnx --prediction noise --process '{ "type": "discrete" }'
//
// Without arguments it runs a toy: the exact denoiser, under the flow process, of the four points (±1, ±1).
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { fromSpec } from "@halfstep/diffusion";
import { localFiles } from "@halfstep/diffusion/files";

const { positionals: [model], values } = parseArgs({
  allowPositionals: true,
  options: { process: { type: "string" }, prediction: { type: "string" } },
});
const toy = {
  process: { type: "flow" },
  score: { type: "onnx", model: fileURLToPath(new URL("onnx_corners.onnx", import.meta.url)), prediction: "denoised" },
};
const yours = {
  process: values.process && JSON.parse(values.process),
  score: { type: "onnx", model, prediction: values.prediction },
};

const sampler = fromSpec(model ? yours : toy, { files: localFiles() });
try {
  const { data, shape, report } = await sampler.sample({ samples: 4, seed: 1 });
  console.log(`shape [${shape.join(", ")}], ${report.evaluations} evaluations each, ${report.seconds.toFixed(2)} s`);
  console.log("first values:", Array.from(data.subarray(0, 8), (value) => value.toFixed(3)).join(" "));
} finally {
  await sampler.close();
}
