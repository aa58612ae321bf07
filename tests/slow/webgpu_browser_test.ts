import { functionScore, onnx } from "../../mod.ts";
import {
  assert,
  assertClose,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
} from "../support/assert.ts";
import { callExport, CHROMIUM, serveFiles, withPage } from "../support/browser.ts";
import { encodeOnnx, type Port } from "../support/onnx.ts";
import { testNeeding } from "../support/optional.ts";
import { modelFiles } from "../gpu/pages/files.ts";
import { sampleDigits, samplerOf } from "../gpu/pages/models.ts";

type Run = { data: number[]; readbacks: number };

const PAGE = "/page/models.js";

/** noise = tanh(x t + shift). */
function network(rows: number | string, timeShape: Port[2]): Uint8Array<ArrayBuffer> {
  return encodeOnnx({
    inputs: [["x", "float32", [rows, 3]], ["t", "float32", timeShape], ["shift", "float32", [rows, 3]]],
    outputs: [["noise", "float32", [rows, 3]]],
    nodes: [["Mul", ["x", "t"], "a"], ["Add", ["a", "shift"], "b"], ["Tanh", ["b"], "noise"]],
  }).slice();
}

const NETWORKS = { "/free.onnx": network("n", ["n", 1]), "/fixed.onnx": network(2, []) };

/** noise = x. It does no arithmetic, because SwiftShader has none in float16. */
const HALF = encodeOnnx({
  inputs: [["x", "float16", ["n", 3]], ["t", "float32", ["n", 1]], ["shift", "float32", ["n", 3]]],
  outputs: [["noise", "float16", ["n", 3]]],
  nodes: [["Identity", ["x"], "noise"]],
}).slice();

testNeeding(CHROMIUM, "webgpu in Chromium", async (t) => {
  await serveFiles({ ...await modelFiles(), ...NETWORKS, "/half.onnx": HALF }, async (origin) => {
    await withPage(origin, async (page) => {
      await t.step("the digits model is within 2e-3 of the reference", async () => {
        const options = { samples: 10, seed: 1, conditioning: { label: { cycle: [0, 3, 7, 10] } } };
        type Digits = Awaited<ReturnType<typeof sampleDigits>>;
        const actual = await callExport<Digits>(page, PAGE, "sampleDigits", { ...options, backend: "webgpu" });
        assertEquals(actual.backend, "webgpu");
        assertClose(actual.data, (await sampleDigits({ ...options, backend: "reference" })).data, { absolute: 2e-3 });
      });

      await t.step("WGSL that does not compile is reported with its line", async () => {
        const code = "fn model(row: u32, j: u32, time: f32) -> f32 {\n  return tmie;\n}";
        assertMatch(await callExport(page, PAGE, "wgslFailure", code), /^InputError: .*line 2:\n2 \| +return tmie;/);
      });

      await t.step("a lost device is a BackendError", async () => {
        assertMatch(await callExport(page, PAGE, "lossFailure"), /^BackendError: .*lost/);
      });

      const spec = {
        process: { type: "ou" },
        scheduler: { type: "karras", steps: 4, sigmaMax: 2, sigmaMin: 0.2 },
        predictor: { type: "randomized-midpoint" },
      };
      const options = { samples: 5, batch: 5, seed: 2, conditioning: { shift: { cycle: [[0, 1, -1], [0.5, 0, 0]] } } };
      for (const [path, model] of Object.entries(NETWORKS)) {
        await t.step(
          `${path} takes one readback on a shared device, also after a cancellation, and more by copy`,
          async () => {
            const onCpu = samplerOf(spec, onnx({ model, prediction: "noise", runtime: "native" }));
            const expected = await onCpu.sample({ ...options, backend: "reference" });
            await onCpu.close();
            const actual = await callExport<Run>(page, PAGE, "sampleOnnx", path, spec, options, "shared");
            assertClose(actual.data, expected.data, { absolute: 2e-3 });
            assertEquals(actual.readbacks, 1);
            assertEquals(await callExport<Run>(page, PAGE, "sampleOnnx", path, spec, options, "shared", true), actual);
            const copied = await callExport<Run>(page, PAGE, "sampleOnnx", path, spec, options, "copied");
            assertClose(copied.data, expected.data, { absolute: 2e-3 });
            assert(copied.readbacks > 2 * expected.report.rounds);
          },
        );
      }

      await t.step("wired sources reach the network, on the device where they can", async () => {
        for (const [wiring, onDevice] of [[{ t: "step" }, true], [{ shift: "previous" }, false]] as const) {
          const [wired, run] = [
            { ...spec, predictor: { type: "ddim" }, score: { wiring } },
            onDevice ? options : { samples: 5 },
          ];
          const onCpu = samplerOf(wired, onnx({ model: NETWORKS["/fixed.onnx"], prediction: "noise", wiring }));
          const expected = await onCpu.sample(run).finally(onCpu.close);
          const actual = await callExport<Run>(page, PAGE, "sampleOnnx", "/fixed.onnx", wired, run, "shared");
          assertClose(actual.data, expected.data, { absolute: 2e-3 });
          assertEquals(actual.readbacks === 1, onDevice);
        }
      });

      await t.step("a float16 network goes through the host", async () => {
        const score = functionScore({
          shape: [3],
          prediction: "noise",
          inputs: { shift: [3] },
          evaluate: ({ x }) => x,
        });
        const expected = await samplerOf(spec, score).sample({ ...options, backend: "reference" });
        const actual = await callExport<Run>(page, PAGE, "sampleOnnx", "/half.onnx", spec, options, "shared");
        assertClose(actual.data, expected.data, { absolute: 2e-3 });
      });

      await t.step("an ONNX score refuses another device", async () => {
        const run = () => callExport(page, PAGE, "sampleOnnx", "/free.onnx", spec, options, "another device");
        await assertRejects(run, Error, "onnxWebgpuBackend(runtime)");
      });
    });

    await t.step("with no adapter, the error says how to get one", async () => {
      const failure = await withPage(origin, (page) => callExport<string>(page, PAGE, "digitsFailure"), { gpu: false });
      assertStringIncludes(failure, 'BackendError: Cannot use the "webgpu" back end: no adapter');
    });
  });
});
