import * as Effect from "effect/Effect";
import * as z from "zod/mini";
import {
  type Batch,
  definePlugin,
  type Evaluate,
  flattenNumbers,
  type HalfstepError,
  InputError,
  type Model,
  type Numbers,
  optional,
  type PluginFactory,
  type Query,
  required,
  sizeOf,
} from "../../../plugin.ts";
import { type DeviceRun, groupsFor, regionOf } from "../../../gpu/device_run.ts";
import { moduleSource, type Shader } from "../../../gpu/shader.ts";
import { conditionBatch, requireDeviceRun } from "./on_device.ts";
import { declared, gpuScoreFields, type GpuScoreOptions } from "./options.ts";

/** The options of {@link wgslScore}. */
export interface WgslScoreOptions extends GpuScoreOptions {
  /**
   * WGSL that defines `fn model(row: u32, j: u32, time: f32) -> f32`: coordinate `j` of the answer for one row. It can
   * use `x(row, j)`, `WIDTH`, `constants[i]`, and `name(row, i)` for each of `inputs`.
   */
  readonly code: string;
  /** Numbers that the code reads as the flat array `constants`. */
  readonly constants?: Numbers;
}

/** With the state, the constants, the output and the tables, that is the default limit of eight storage buffers. */
const MAX_INPUTS = 4;

function isFreeName(name: string): boolean {
  return name !== "x" && /^[a-z]\w*$/i.test(name);
}

/** The user's code comes first, so that the compiler's line numbers are its own and it may hold directives. */
function userShader({ code, shape, inputs = {} }: WgslScoreOptions): Shader {
  const sizes = Object.entries({ x: shape, ...inputs }).map(([name, axes]) => [name, sizeOf(axes)] as const);
  const readers = sizes.map(([name, size]) =>
    `fn ${name}(row: u32, i: u32) -> f32 { return ${name}_rows[p.${name}_rows_at + row * ${size}u + i]; }`
  );
  return {
    name: "wgsl score",
    out: "f32",
    inputs: { constants: "f32", ...Object.fromEntries(sizes.map(([name]) => [`${name}_rows`, "f32"])) },
    parameters: { count: "u32", time: "per_row" },
    code: /* wgsl */ `${code}
const WIDTH = ${sizeOf(shape)}u;
${readers.join("\n")}

fn run(group: u32, lane: u32) {
  let i = group * WORKGROUP + lane;
  if (i < p.count) { out[p.out_at + i] = model(i / WIDTH, i % WIDTH, at_row(p.time, i / WIDTH)); }
}`,
  };
}

/** In the drawing that Deno's compiler makes of the source: a numbered line with carets under it. */
const UNDERLINED = /^ *(\d+) │.*\s+│[ │]*\^/gm;

function explain({ message, lineNum }: GPUCompilationMessage, code: string): InputError {
  // For a type error that compiler's own number is the enclosing function's, and only its drawing comes closer.
  const number = Number([...message.matchAll(UNDERLINED)].at(-1)?.[1] ?? lineNum);
  const [reason, line] = [message.trim(), code.split(/\r\n|[\r\n]/)[number - 1]];
  if (line !== undefined) {
    return new InputError(`The WGSL score does not compile, at line ${number}:\n${number} | ${line}\n${reason}`);
  }
  return new InputError(
    `The WGSL score does not compile. It must close every bracket, define ` +
      '"fn model(row: u32, j: u32, time: f32) -> f32", and leave free at module scope the names of its inputs and x, ' +
      "WIDTH, constants, p, out, tables, run, main, at_row, Parameters and WORKGROUP.\n" + reason,
  );
}

/** Asks the compiler about the user's code, keeping its complaints from the device's other listeners. */
function checkCode({ device, monitor }: DeviceRun, shader: Shader, code: string): Effect.Effect<void, HalfstepError> {
  const compiled = monitor.wait("compile the WGSL score", async () => {
    device.pushErrorScope("validation");
    const module = device.createShaderModule({ code: moduleSource(shader) });
    await device.popErrorScope();
    return (await module.getCompilationInfo()).messages.find(({ type }) => type === "error");
  });
  return Effect.flatMap(compiled, (error) => error ? Effect.fail(explain(error, code)) : Effect.void);
}

function wgslModel(options: WgslScoreOptions): Model {
  const shader = userShader(options);
  const values = flattenNumbers(options.constants ?? [], "constants");
  const checked = new WeakSet<GPUDevice>();
  return {
    ...declared(options),
    bind(ops): Evaluate {
      const run = requireDeviceRun(ops, "wgsl");
      const constants = ops.constant(values.length > 0 ? values : [0], 1);
      const evaluate = ({ x, time, conditions }: Query): Batch => {
        const extras = Object.keys(options.inputs ?? {}).map((name) => conditionBatch(ops, conditions[name]));
        const [out, count] = [ops.allocate(x.rows, x.width), x.rows * x.width];
        const inputs = [constants, x, ...extras].map(regionOf);
        const parameters = { count, time };
        run.recorder.dispatch({ shader, groups: groupsFor(count), out: regionOf(out), inputs, parameters });
        return out;
      };
      return (query) =>
        checked.has(run.device) ? evaluate(query) : Effect.map(checkCode(run, shader, options.code), () => {
          checked.add(run.device);
          return evaluate(query);
        });
    },
  };
}

/**
 * A score that is one WGSL function. It joins the sampler's own dispatches, so a step costs no submit and no readback.
 * It needs the `webgpu` back end. Code that does not compile is an `InputError` that quotes its line.
 */
export const wgslScore: PluginFactory<"score", WgslScoreOptions> = definePlugin({
  role: "score",
  type: "wgsl",
  summary: "A WGSL function, run on the WebGPU back end",
  options: z.strictObject({
    ...gpuScoreFields,
    inputs: gpuScoreFields.inputs.check(
      z.refine(
        (inputs = {}) => Object.keys(inputs).length <= MAX_INPUTS && Object.keys(inputs).every(isFreeName),
        `must have at most ${MAX_INPUTS} inputs, with WGSL names other than x`,
      ),
    ),
    code: required(z.string(), "WGSL that defines fn model(row: u32, j: u32, time: f32) -> f32"),
    constants: optional(z.custom<Numbers>(), "Numbers that the code reads as the array constants"),
  }),
  create(options) {
    const model = wgslModel(options);
    return { load: () => model };
  },
});
