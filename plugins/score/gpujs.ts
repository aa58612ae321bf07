/**
 * Scores written as plain JavaScript kernels, which gpu.js compiles for WebGPU, WebGL2, WebAssembly or the CPU. Only
 * this entry point loads gpu.js.
 *
 * @module
 */
import * as z from "zod/mini";
import {
  BackendError,
  definePlugin,
  functionOption,
  type HostInput,
  InputError,
  list,
  messageOf,
  type Model,
  ModelError,
  onHost,
  type PluginFactory,
  sizeOf,
} from "../../plugin.ts";
import { importOptional } from "../import_optional.ts";
import { takeTurns } from "./turns.ts";
import { declared, gpuScoreFields, type GpuScoreOptions } from "./webgpu/options.ts";

/** Where gpu.js runs a kernel. */
export type GpujsMode = "webgpu" | "webgl2" | "webasm" | "cpu";

/** A kernel's `this`. */
export interface GpujsThread<Constants = Record<string, number>> {
  /** The value to compute: coordinate `x` of row `y`. */
  readonly thread: { readonly x: number; readonly y: number };
  /** The score's `constants`. */
  readonly constants: Constants;
}

/** The options of {@link gpujsScore}. */
export interface GpujsScoreOptions extends GpuScoreOptions {
  /**
   * Returns one value of the answer, from `x[row][j]`, `time[row]` and, in the order of `inputs`, `input[row][i]`.
   * gpu.js compiles its source text, so it sees no variable outside it. Give the text itself where a tool rewrites code.
   */
  readonly kernel: string | ((this: never, x: number[][], time: number[], ...inputs: number[][][]) => number);
  /** Numbers and nested lists of numbers, for `this.constants`. */
  readonly constants?: Readonly<Record<string, number | readonly number[] | readonly (readonly number[])[]>>;
  /** Default `auto`: the first of {@link gpujsModes}. A mode that is named is used, or is an error. */
  readonly mode?: GpujsMode | "auto";
}

/** The side of a texture that every WebGL2 device allows. A batch is one texture, with a row per sample. */
const TEXTURE_SIDE = 2048;

/** gpu.js's WebGPU mode takes 8 rows per workgroup, on one axis of the grid, and one binding of the default size. */
const MOST = { rows: 8 * 65_535, values: 2 ** 25 };

/** Each call costs an upload and a readback, so it gets more rows than a CPU back end would choose. */
const BATCH_VALUES = 2 ** 20;

/** Left alone, gpu.js ends a loop whose bound is not a constant after 1,000 passes, and says nothing. */
const LOOP_LIMIT = 2 ** 30;

interface Kernel {
  (...values: unknown[]): unknown;
  setOutput(size: readonly number[]): void;
  readonly kernel: object;
}

/** What is used of gpu.js. Importing even its types would install it with every copy from JSR. */
interface Gpujs {
  readonly GPU: {
    new (settings: object): { createKernel(source: string, settings: object): Kernel; destroy(): Promise<void> };
    readonly isWebGL2Supported: boolean;
    readonly isWebAssemblySupported: boolean;
  };
  readonly Input: new (values: Float32Array, size: readonly number[]) => unknown;
  readonly default: Gpujs;
}

function importGpujs(): Promise<Gpujs> {
  return importOptional<Gpujs>("gpu.js", { own: () => import("gpu.js" as string) }).then(
    // The package is CommonJS, so its names may arrive under `default`.
    (module) => module.GPU ? module : module.default,
    (cause: unknown) => {
      throw new InputError('gpu.js could not be loaded. Install it: "npm install gpu.js", or "deno add npm:gpu.js".', {
        cause,
      });
    },
  );
}

/** The modes that this runtime offers, best first. A GPU that the CPU imitates comes after the CPU itself. */
export async function gpujsModes(): Promise<GpujsMode[]> {
  const { GPU } = await importGpujs();
  const adapter = await globalThis.navigator?.gpu?.requestAdapter();
  const gpu: GpujsMode[] = [...adapter ? ["webgpu"] as const : [], ...GPU.isWebGL2Supported ? ["webgl2"] as const : []];
  const cpu: GpujsMode[] = GPU.isWebAssemblySupported ? ["webasm", "cpu"] : ["cpu"];
  return adapter?.info.isFallbackAdapter ? [...cpu, ...gpu] : [...gpu, ...cpu];
}

async function chooseMode(wanted: GpujsMode | "auto"): Promise<GpujsMode> {
  if (wanted === "cpu") return wanted;
  const offered = await gpujsModes();
  if (wanted === "auto") return offered[0];
  if (offered.includes(wanted)) return wanted;
  throw new BackendError(`gpu.js has no "${wanted}" mode in this runtime. Set "mode" to auto, ${offered.join(", ")}.`);
}

/** For inputs of another width than the answer: on the CPU, gpu.js indexes an `Input` with the answer's width. */
function linesOf(values: Float64Array, rows: number): Float32Array[] {
  const [floats, size] = [new Float32Array(values), values.length / rows];
  return Array.from({ length: rows }, (_, row) => floats.subarray(row * size, (row + 1) * size));
}

function mostRows(mode: GpujsMode, width: number): number {
  // Several rows are laid out as they are, but a single one is folded into a square.
  if (mode === "webgl2") return width > TEXTURE_SIDE ? 1 : TEXTURE_SIDE;
  return Math.min(MOST.rows, Math.floor(MOST.values / width));
}

async function gpujsModel(options: GpujsScoreOptions): Promise<Model> {
  const { mode: wanted = "auto", constants, inputs = {} } = options;
  const width = sizeOf(options.shape);
  const mode = await chooseMode(wanted);
  const { GPU, Input } = await importGpujs();
  const gpu = new GPU({ mode });
  const settings = {
    output: [width, 1],
    constants,
    precision: "single",
    dynamicOutput: true,
    dynamicArguments: true,
    loopMaxIterations: LOOP_LIMIT,
  };
  const cannotRun = (cause: unknown): string =>
    `gpu.js cannot run the kernel in its "${mode}" mode: ${messageOf(cause).split("\n--- generated")[0]}\nA kernel ` +
    'is a "function" that uses only numbers, loops, Math, its arguments and this.constants.';
  let kernel: Kernel;
  try {
    kernel = gpu.createKernel(String(options.kernel), settings);
  } catch (cause) {
    await gpu.destroy();
    throw new InputError(cannotRun(cause), { cause });
  }

  async function compute({ x, time, rows, conditioning }: HostInput): Promise<Float32Array> {
    const extras = Object.keys(inputs).map((name) => linesOf(conditioning[name], rows));
    const answer = new Float32Array(x.length);
    try {
      kernel.setOutput([width, rows]);
      const matrix = new Input(new Float32Array(x), [width, rows]);
      const lines = await kernel(matrix, new Float32Array(time), ...extras) as Float32Array[];
      lines.forEach((line, row) => answer.set(line, row * width));
    } catch (cause) {
      throw new ModelError(cannotRun(cause), { cause });
    }
    // gpu.js answers a kernel that a mode cannot compile by running it on the CPU.
    const ran = (kernel.kernel.constructor as { mode?: string }).mode;
    if (ran === "cpu" && wanted !== "cpu" && wanted !== "auto") {
      throw new ModelError(`gpu.js can run this kernel only on the CPU, not as "${mode}". Set "mode" to auto or cpu.`);
    }
    return answer;
  }

  // A kernel's output size is state, so overlapping runs take turns.
  const inTurn = takeTurns();
  return {
    ...declared(options),
    maxRows: Math.min(options.maxRows ?? Infinity, mostRows(mode, width)),
    batchRows: BATCH_VALUES / width,
    bind: (ops) => (query) => onHost(ops, query, (input) => inTurn(() => compute(input))),
    close: () => inTurn(() => gpu.destroy()),
  };
}

const numberList = list(z.number(), { min: 1 });

/**
 * A score that is a gpu.js kernel. It works with every back end. gpu.js keeps its own device, so the rows pass through
 * the host on each call; `wgslScore` is the way to stay on the sampler's.
 */
export const gpujsScore: PluginFactory<"score", GpujsScoreOptions> = definePlugin({
  role: "score",
  type: "gpujs",
  summary: "A JavaScript kernel, compiled by gpu.js",
  options: z.strictObject({
    ...gpuScoreFields,
    kernel: z.union([z.string(), functionOption<Exclude<GpujsScoreOptions["kernel"], string>>()]),
    constants: z.optional(z.record(
      z.string(),
      z.union([z.number(), z.readonly(numberList), list(z.readonly(numberList), { min: 1 })]),
    )),
    mode: z.optional(z.enum(["auto", "webgpu", "webgl2", "webasm", "cpu"])),
  }),
  create: (options) => ({ load: () => gpujsModel(options) }),
});
