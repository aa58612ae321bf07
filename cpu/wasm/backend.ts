import * as Effect from "effect/Effect";
import { BackendError, InputError, messageOf } from "../../core/errors.ts";
import type { Backend } from "../../core/backend.ts";
import { RELAXED_PROBE, STRICT_PROBE } from "./embedded.ts";
import type { Exports } from "./exports.ts";
import { WasmKernels } from "./kernels.ts";
import { fromHex, moduleBytes } from "./unpack.ts";

/** Instances kept for later runs. A memory never shrinks, so one that grew large is left to the collector instead. */
const IDLE_INSTANCES = 4;
const IDLE_BYTES = 2 ** 26;

const compiled = new Map<boolean, Promise<WebAssembly.Module>>();
const probed = new Map<string, boolean>();
const idle = new WeakMap<WebAssembly.Module, Exports[]>();

/** Compiles a tiny module. Validating it would not do: some hosts validate bytes but refuse to compile them. */
function supports(probe: string): boolean {
  if (!probed.has(probe)) {
    try {
      new WebAssembly.Module(fromHex(probe));
      probed.set(probe, true);
    } catch {
      probed.set(probe, false);
    }
  }
  return probed.get(probe)!;
}

function compile(relaxed: boolean): Promise<WebAssembly.Module> {
  if (!compiled.has(relaxed)) compiled.set(relaxed, WebAssembly.compile(moduleBytes(relaxed)));
  return compiled.get(relaxed)!;
}

/** Whether a module that the caller compiled is the relaxed build. */
function isRelaxed(module: WebAssembly.Module): boolean {
  // `instanceof` is false for a module of another realm, such as one that Next.js hands to its edge sandbox.
  const kind = Object.prototype.toString.call(module);
  const isModule = kind === "[object WebAssembly.Module]";
  const names = isModule ? WebAssembly.Module.exports(module).map(({ name }) => name) : [];
  if (!names.includes("wideMixture")) {
    throw new InputError(
      `Cannot build the wasm back end: "module" must be the package's kernels.wasm or kernels_relaxed.wasm as a ` +
        `WebAssembly.Module, received ${isModule ? "another module" : kind}`,
    );
  }
  return names.includes("relaxedSimd");
}

/** Whether this runtime can compile SIMD WebAssembly from bytes, as `wasmBackend` does unless it is given a module. */
export function wasmAvailable(): boolean {
  return supports(STRICT_PROBE);
}

/** How to build the `wasm` back end. */
export interface WasmOptions {
  /** `kernels.wasm` or `kernels_relaxed.wasm`, already compiled, for hosts such as workerd that compile no bytes. */
  readonly module?: WebAssembly.Module;
  /**
   * Whether to use relaxed SIMD's fused multiply-add. By default it is used where it is detected. `false` gives the
   * same bits on every machine, and `true` fails where it is missing.
   */
  readonly relaxed?: boolean;
}

/** SIMD kernels in f32. The module is compiled at the first run, and each open run has a memory to itself. */
export function wasmBackend(options: WasmOptions = {}): Backend {
  const { module: given } = options;
  const relaxed = given === undefined ? options.relaxed ?? supports(RELAXED_PROBE) : isRelaxed(given);
  if (relaxed !== (options.relaxed ?? relaxed)) {
    throw new InputError(
      `Cannot build the wasm back end: "relaxed" is ${options.relaxed}, but "module" is the other build. ` +
        `Pass ${relaxed ? "kernels.wasm" : "kernels_relaxed.wasm"}, or leave "relaxed" out.`,
    );
  }
  const failure = (cause: unknown): BackendError => {
    const remedy = relaxed && !given ? "Set relaxed: false" : "Pass a compiled kernels.wasm as the module option";
    const reason = `The wasm back end could not start: ${messageOf(cause)}`;
    return new BackendError(`${reason}. ${remedy}, or use the reference back end.`, { cause });
  };
  let module = given;
  const load = Effect.tryPromise({
    try: async () => module = await compile(relaxed),
    catch: failure,
  });
  const lease = (ready: WebAssembly.Module): Backend["open"] => {
    const pool = idle.get(ready) ?? [];
    idle.set(ready, pool);
    const acquire = Effect.try({
      try: () => {
        const instance = pool.pop() ?? new WebAssembly.Instance(ready).exports as unknown as Exports;
        return { instance, kernels: new WasmKernels(instance) };
      },
      catch: failure,
    });
    const leased = Effect.acquireRelease(acquire, ({ instance, kernels }) =>
      Effect.sync(() => {
        kernels.close();
        if (pool.length < IDLE_INSTANCES && instance.memory.buffer.byteLength <= IDLE_BYTES) pool.push(instance);
      }));
    return Effect.map(leased, ({ kernels }) => kernels);
  };
  return {
    name: "wasm",
    arithmetic: relaxed ? "wasm/relaxed-simd" : "wasm/simd",
    open: Effect.suspend(() => module ? lease(module) : Effect.flatMap(load, lease)),
  };
}
