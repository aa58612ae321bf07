import { type BufferInput, bufferScore, type BufferScoreOptions, webgpuBackend, wgslScore } from "../../webgpu.ts";
import {
  BackendError,
  DivergenceError,
  gaussianMixture,
  InputError,
  karras,
  ModelError,
  ou,
  pipeline,
  type Plugin,
  randomizedMidpoint,
  type Sampler,
} from "../../mod.ts";
import {
  assert,
  assertClose,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "../support/assert.ts";
import { countCalls, testWithGpu } from "../support/gpu.ts";
import { GAUSSIAN_WGSL } from "./support.ts";

// Each sample has its own midpoints, so the times differ from row to row.
function samplerOf(score: Plugin<"score">): Sampler {
  const scheduler = karras({ steps: 12, sigmaMax: 5, sigmaMin: 0.1 });
  return pipeline({ score, process: ou(), scheduler, predictor: randomizedMidpoint() });
}

/** Holds a score to the built-in Gaussian, for two shifts that alternate from sample to sample. */
async function assertGaussian(score: Plugin<"score">, device: GPUDevice): Promise<void> {
  const [shifts, options] = [[0.5, -1], { samples: 21, seed: 4 }];
  const backend = webgpuBackend({ device });
  const { data } = await samplerOf(score).sample({ ...options, backend, conditioning: { shift: { cycle: shifts } } });
  const exact = await Promise.all(
    shifts.map((shift) =>
      samplerOf(gaussianMixture({ means: [[1, -2, 3].map((mean) => mean + shift)], stds: 0.5 }))
        .sample({ ...options, backend: "reference" })
    ),
  );
  assertClose(data, exact[0].data.map((_, i) => exact[Math.floor(i / 3) % 2].data[i]), { absolute: 2e-4 });
}

/** The same Gaussian, with a pipeline of its own. It writes to `target`. */
function gaussianPass(device: GPUDevice): (input: BufferInput, target: GPUBuffer) => void {
  const code = `
    @group(0) @binding(0) var<storage, read> x: array<f32>;
    @group(0) @binding(1) var<storage, read> time: array<f32>;
    @group(0) @binding(2) var<storage, read> shift: array<f32>;
    @group(0) @binding(3) var<storage, read_write> out: array<f32>;
    @compute @workgroup_size(3) fn main(@builtin(workgroup_id) row: vec3u, @builtin(local_invocation_index) j: u32) {
      let alpha = exp(-time[row.x]);
      let mean = vec3f(1.0, -2.0, 3.0)[j] + shift[row.x];
      out[3u * row.x + j] = mean + 0.25 * alpha * (x[3u * row.x + j] - alpha * mean) / (1.0 - 0.75 * alpha * alpha);
    }`;
  const program = device.createComputePipeline({
    layout: "auto",
    compute: { module: device.createShaderModule({ code }) },
  });
  return ({ x, time, conditioning, rows }, target) => {
    const entries = [x, time, conditioning.shift, target].map((buffer, binding) => ({ binding, resource: { buffer } }));
    const encoder = device.createCommandEncoder();
    const pass = encoder.beginComputePass();
    pass.setPipeline(program);
    pass.setBindGroup(0, device.createBindGroup({ layout: program.getBindGroupLayout(0), entries }));
    pass.dispatchWorkgroups(rows);
    pass.end();
    device.queue.submit([encoder.finish()]);
  };
}

const TRAITS = { shape: [3], prediction: "denoised", inputs: { shift: [] } } as const;

testWithGpu("a WGSL score gives its Gaussian's samples", (device) => assertGaussian(GAUSSIAN_WGSL, device));

testWithGpu("a buffer score fills out, or returns its own buffer, and nothing is read back for it", async (device) => {
  const pass = gaussianPass(device);
  const own = device.createBuffer({ size: 1024, usage: GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC });
  const calls = countCalls(device);
  await assertGaussian(bufferScore({ ...TRAITS, evaluate: (input) => pass(input, input.out) }), device);
  const evaluate = async (input: BufferInput): Promise<GPUBuffer> => {
    await Promise.resolve();
    assert(input.rows <= 8);
    pass(input, own);
    return own;
  };
  await assertGaussian(bufferScore({ ...TRAITS, evaluate, maxRows: 8 }), device);
  assertEquals([calls.readbacks, calls.live], [2, 0]);
});

testWithGpu("a buffer score's mistakes are typed errors", async (device) => {
  const run = (evaluate: BufferScoreOptions["evaluate"]) => () =>
    samplerOf(bufferScore({ shape: [3], prediction: "noise", evaluate }))
      .sample({ samples: 4, backend: webgpuBackend({ device }) });
  const small = device.createBuffer({ size: 16, usage: GPUBufferUsage.COPY_SRC });
  await assertRejects(run(() => Promise.reject(new Error("broken"))), ModelError, "broken");
  await assertRejects(run(() => small), ModelError, "at least 48 bytes");
  await assertRejects(run(() => new Float32Array(12) as unknown as GPUBuffer), ModelError, "no GPUBuffer");
  await assertRejects(run(() => {}), DivergenceError, "step 1 ");
  const invalid = ({ out }: BufferInput): void => device.queue.writeBuffer(out, 2, new Float32Array(1));
  await assertRejects(run(invalid), BackendError, "the model's commands");

  let told: AbortSignal | undefined;
  const hang = ({ signal }: BufferInput): Promise<void> => {
    told = signal;
    device.destroy();
    return new Promise(() => {});
  };
  await assertRejects(run(hang), BackendError, "lost");
  assertEquals(told?.aborted, true);
});

testWithGpu("WGSL that does not compile is reported with its own line", async (device) => {
  const calls = countCalls(device);
  const run = (code: string) => () =>
    samplerOf(wgslScore({ shape: [2], prediction: "noise", code })).sample({ backend: webgpuBackend({ device }) });
  const body = (line: string): string => `// A score\r\nfn model(row: u32, j: u32, time: f32) -> f32 {\n${line}\n}`;
  for (
    const line of [
      "  return x(row, j) +;",
      "  return tmie;",
      "  return (vec2f(time) + vec3f(time)).x;",
      "  return x(time, j);",
    ]
  ) {
    const error = await assertRejects(run(body(line)), InputError, "does not compile");
    assertStringIncludes(error.message, `3 | ${line}`);
  }
  await assertRejects(run("fn score() {}"), InputError, 'define "fn model(');
  assertEquals(calls.live, 0);
});

Deno.test("a score for the device says so on another back end, and checks its options", async () => {
  const options = { backend: "reference", conditioning: { shift: 0 } } as const;
  await assertRejects(() => samplerOf(GAUSSIAN_WGSL).sample(options), InputError, 'set "backend" to "webgpu"');
  assertThrows(() => wgslScore({ shape: [1], code: "", inputs: { "a b": [] } }), InputError, "WGSL names");
  assertThrows(() => wgslScore({ shape: [1], code: "", constants: [1, NaN] }), InputError, "finite");
});
