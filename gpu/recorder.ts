import { BackendError } from "../core/errors.ts";
import { isSoftware } from "./device.ts";
import type { Monitor } from "./monitor.ts";
import { pipelineFor, SLOT_BYTES } from "./pipelines.ts";
import type { BufferPool } from "./pool.ts";
import { NO_TABLE, PARAMETER_WORDS, type Shader } from "./shader.ts";

/** A place in a buffer. */
export interface Region {
  readonly buffer: GPUBuffer;
  /** In 4-byte values. */
  readonly offset: number;
}

/** One dispatch. */
export interface Launch {
  readonly shader: Shader;
  readonly groups: number;
  readonly out: Region;
  /** In the order of `shader.inputs`. */
  readonly inputs: readonly Region[];
  /** By name; those left out are 0. */
  readonly parameters: Readonly<Record<string, number | Float64Array | Int32Array>>;
  /** How many times, at most, one invocation goes round its loops. */
  readonly laps?: number;
}

/** Mesa's software driver ends an invocation's loops after 65,535 laps in all, and reports nothing. */
export const MAX_SOFTWARE_LAPS = 60_000;

const DISPATCHES_PER_SUBMIT = 256;
const SLOT_WORDS = SLOT_BYTES / 4;
const FIRST_TABLE_WORDS = 2 ** 16;
const MAX_BIND_GROUPS = 4096;

/** A device buffer and the host copy that is sent to it just before each submit. */
class Ring {
  readonly words: Uint32Array<ArrayBuffer>;
  readonly floats: Float32Array;
  used = 0;

  constructor(readonly buffer: GPUBuffer) {
    this.words = new Uint32Array(buffer.size / 4);
    this.floats = new Float32Array(this.words.buffer);
  }

  /** The queue orders this write after earlier submits, so the ring starts again at once, with no fence. */
  send(queue: GPUQueue): void {
    if (this.used > 0) queue.writeBuffer(this.buffer, 0, this.words, 0, this.used);
    this.used = 0;
  }
}

type Command =
  | { pipeline: GPUComputePipeline; bindings: GPUBindGroup; slot: number; across: number; down: number }
  | { from: Region; to: Region; values: number };

/** Gathers dispatches and copies, with their parameters, and submits many at a time. */
export class Recorder {
  readonly #device: GPUDevice;
  readonly #monitor: Monitor;
  readonly #pool: BufferPool;
  readonly #slots: Ring;
  readonly #maxAcross: number;
  readonly #maxLaps: number;
  readonly #ids = new WeakMap<object, number>();
  readonly #bindGroups = new Map<string, GPUBindGroup>();
  #nextId = 0;
  #tables: Ring;
  #commands: Command[] = [];

  constructor(device: GPUDevice, monitor: Monitor, pool: BufferPool) {
    this.#device = device;
    this.#monitor = monitor;
    this.#pool = pool;
    this.#maxAcross = device.limits.maxComputeWorkgroupsPerDimension;
    this.#maxLaps = isSoftware(device) ? MAX_SOFTWARE_LAPS : Infinity;
    this.#slots = new Ring(pool.take("uniform", DISPATCHES_PER_SUBMIT * SLOT_WORDS));
    this.#tables = new Ring(pool.take("storage", FIRST_TABLE_WORDS));
  }

  /** Queues a dispatch. Its array parameters, which together must fit one binding, are copied now. */
  dispatch(launch: Launch): void {
    const { shader, groups, parameters, laps = 0 } = launch;
    if (groups === 0) return;
    if (laps > this.#maxLaps) {
      throw new BackendError(
        `Cannot run "${shader.name}" on a software WebGPU adapter: rows this long need ${laps} passes of a loop, and ` +
          `it is trusted with ${this.#maxLaps}. Use a GPU, or the "wasm" back end.`,
      );
    }
    let tableWords = 0;
    for (const value of Object.values(parameters)) tableWords += typeof value === "number" ? 0 : value.length;
    this.#reserve(tableWords);

    const { pipeline, layout } = pipelineFor(this.#device, this.#monitor, shader);
    const down = Math.ceil(groups / this.#maxAcross);
    const [bindings, slot] = [this.#bind(layout, launch), this.#fillSlot(launch)];
    this.#commands.push({ pipeline, bindings, slot, across: Math.ceil(groups / down), down });
  }

  /** Queues a copy between two different buffers. */
  copy(to: Region, from: Region, values: number): void {
    if (values > 0) this.#commands.push({ from, to, values });
  }

  /** Queues a copy from the host. */
  write(to: Region, values: ArrayLike<number>): void {
    if (values.length > this.#tables.words.length / 4) {
      // A direct write would overtake the commands that are still gathered here.
      this.submit();
      const floats = (values instanceof Float32Array ? values : new Float32Array(values)) as Float32Array<ArrayBuffer>;
      this.#monitor.guard("upload a batch", () => this.#device.queue.writeBuffer(to.buffer, 4 * to.offset, floats));
    } else {
      this.#reserve(values.length);
      this.copy(to, { buffer: this.#tables.buffer, offset: this.#append("floats", values) }, values.length);
    }
  }

  /** Hands all that is gathered to the device's queue. */
  submit(): void {
    if (this.#commands.length === 0) return;
    const [commands, { queue }] = [this.#commands, this.#device];
    this.#commands = [];
    this.#monitor.guard("run its commands", () => {
      this.#slots.send(queue);
      this.#tables.send(queue);
      queue.submit([this.#encode(commands)]);
    });
  }

  #encode(commands: readonly Command[]): GPUCommandBuffer {
    const encoder = this.#device.createCommandEncoder();
    let pass: GPUComputePassEncoder | undefined;
    for (const command of commands) {
      if ("pipeline" in command) {
        pass ??= encoder.beginComputePass();
        pass.setPipeline(command.pipeline);
        pass.setBindGroup(0, command.bindings, [4 * command.slot]);
        pass.dispatchWorkgroups(command.across, command.down);
      } else {
        pass?.end();
        pass = undefined;
        const { from, to, values } = command;
        encoder.copyBufferToBuffer(from.buffer, 4 * from.offset, to.buffer, 4 * to.offset, 4 * values);
      }
    }
    pass?.end();
    return encoder.finish();
  }

  /** Makes room for one more command and its tables, which must travel in the same submit. */
  #reserve(tableWords: number): void {
    const capacity = this.#tables.words.length;
    if (this.#commands.length >= DISPATCHES_PER_SUBMIT || this.#tables.used + tableWords > capacity) this.submit();
    if (tableWords <= capacity) return;
    this.#pool.requireFit(tableWords, "a table of per-row values");
    this.#pool.give(this.#tables.buffer);
    this.#tables = new Ring(this.#pool.take("storage", 4 * tableWords));
  }

  #append(as: "words" | "floats", values: ArrayLike<number>): number {
    const start = this.#tables.used;
    this.#tables[as].set(values, start);
    this.#tables.used += values.length;
    return start;
  }

  /** Lays out `Parameters` as `moduleSource` declares it, and returns where it starts. */
  #fillSlot({ shader, out, inputs, parameters }: Launch): number {
    const { words, floats, used: slot } = this.#slots;
    this.#slots.used += SLOT_WORDS;
    let at = slot;
    const regions = [out, ...inputs];
    for (const [i, element] of [shader.out, ...Object.values(shader.inputs)].entries()) {
      words[at] = regions[i].offset / (element === "vec4f" ? 4 : 1);
      at += PARAMETER_WORDS;
    }
    for (const [name, type] of Object.entries(shader.parameters)) {
      const value = parameters[name] ?? 0;
      if (typeof value === "number") {
        (type === "u32" ? words : floats)[at] = value;
        words[at + 1] = NO_TABLE;
      } else if (type === "indices") words[at] = this.#append("words", value);
      else words[at + 1] = this.#append("floats", value);
      at += PARAMETER_WORDS;
    }
    return slot;
  }

  /** Whole buffers are bound and views are parameters, so the pool's few buffers need few bind groups. */
  #bind(layout: GPUBindGroupLayout, { shader, out, inputs }: Launch): GPUBindGroup {
    const buffers = [this.#tables.buffer, out.buffer, ...inputs.map((input) => input.buffer)];
    const key = [layout, ...buffers].map((object) => this.#idOf(object)).join();
    const known = this.#bindGroups.get(key);
    if (known) return known;
    const resources = [{ buffer: this.#slots.buffer, size: SLOT_BYTES }, ...buffers.map((buffer) => ({ buffer }))];
    const entries = resources.map((resource, binding) => ({ binding, resource }));
    const created = this.#monitor.guard(
      `bind the buffers of "${shader.name}"`,
      () => this.#device.createBindGroup({ layout, entries }),
    );
    if (this.#bindGroups.size >= MAX_BIND_GROUPS) this.#bindGroups.clear();
    this.#bindGroups.set(key, created);
    return created;
  }

  #idOf(object: object): number {
    if (!this.#ids.has(object)) this.#ids.set(object, this.#nextId++);
    return this.#ids.get(object)!;
  }
}
