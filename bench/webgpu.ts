// Times whole runs on WebGPU beside wasm on one thread, after checking that the two agree.
//
//   deno run -A bench/webgpu.ts
import { webgpuBackend } from "../webgpu.ts";
import { digits } from "../hosts/digits.ts";
import { gaussianMixture, karras, pipeline, type Plugin, type RunOptions, type Sampler } from "../mod.ts";

const STEPS = 20;
const TURNS = 3;

/** A software adapter would take minutes at the sizes that a GPU needs. */
const SOFTWARE_SHARE = 1 / 32;

function mixture(components: number, width: number): Plugin<"score"> {
  const mean = (k: number): number[] => Array.from({ length: width }, (_, j) => Math.sin((k + 1) * (j + 1)));
  return gaussianMixture({ means: Array.from({ length: components }, (_, k) => mean(k)), stds: 0.5 });
}

/** The fastest of several runs after one to warm up, and its samples. */
async function time(sampler: Sampler, options: RunOptions): Promise<{ seconds: number; data: ArrayLike<number> }> {
  const { data } = await sampler.sample(options);
  let seconds = Infinity;
  for (let turn = 0; turn < TURNS; turn++) seconds = Math.min(seconds, (await sampler.sample(options)).report.seconds);
  return { seconds, data };
}

/** Prints the adapter and a table of times, or says that there is no adapter. */
export async function benchWebgpu(): Promise<void> {
  const adapter = await globalThis.navigator?.gpu?.requestAdapter({ powerPreference: "high-performance" });
  if (!adapter) return console.log("webgpu: there is no adapter, so nothing was measured.");
  const { description, vendor, architecture, isFallbackAdapter } = adapter.info;
  console.log(`webgpu adapter: ${description || `${vendor} ${architecture}`}`);
  if (isFallbackAdapter) console.log("It is a software adapter: these times say nothing about a GPU.");

  const cases = [
    { name: "8 Gaussians in 2 dimensions", score: mixture(8, 2), samples: 2 ** 20 },
    { name: "256 Gaussians in 64 dimensions", score: mixture(256, 64), samples: 2 ** 14 },
    { name: "digits", score: digits(), samples: 2 ** 12 },
  ];
  const row = (name: string, ...cells: string[]): void =>
    console.log(name.padEnd(32) + cells.map((cell) => cell.padStart(14)).join(""));
  row(`${STEPS} steps`, "samples", "webgpu ms", "wasm ms", "wasm / webgpu", "mean gap");
  const device = await adapter.requestDevice();
  try {
    for (const { name, score, samples: most } of cases) {
      const sampler = pipeline({ score, scheduler: karras({ steps: STEPS }) });
      const samples = isFallbackAdapter ? most * SOFTWARE_SHARE : most;
      const gpu = await time(sampler, { samples, backend: webgpuBackend({ device }) });
      const cpu = await time(sampler, { samples, backend: "wasm" });
      // The mean, since among a million samples a few start on the ridge between two modes and fall either way.
      let gap = 0;
      for (let i = 0; i < gpu.data.length; i++) gap += Math.abs(gpu.data[i] - cpu.data[i]) / gpu.data.length;
      if (!(gap < 2e-3)) throw new Error(`${name}: webgpu and wasm differ by ${gap} on average`);
      const times = [gpu, cpu].map(({ seconds }) => (1000 * seconds).toFixed(1));
      row(name, String(samples), ...times, (cpu.seconds / gpu.seconds).toFixed(2), gap.toExponential(1));
    }
  } finally {
    device.destroy();
  }
}

if (import.meta.main) await benchWebgpu();
