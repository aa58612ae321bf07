/** What scores that stay on the device have in common. */
import * as Effect from "effect/Effect";
import {
  type Batch,
  type Condition,
  type HalfstepError,
  InputError,
  isHalfstepError,
  messageOf,
  ModelError,
  type Ops,
} from "../../../plugin.ts";
import { deviceRunOf } from "../../../gpu/backend.ts";
import { USAGE } from "../../../gpu/pool.ts";
import { checkForNaN } from "../../../gpu/kernels/readback.ts";
import { blankShader } from "../../../gpu/shaders/elementwise.ts";
import { type DeviceRun, groupsFor, lengthOf, regionOf } from "../../../gpu/device_run.ts";

/** The run's device, for a score that can work nowhere else. */
export function requireDeviceRun(ops: Ops, type: string): DeviceRun {
  const run = deviceRunOf(ops.kernels);
  if (run) return run;
  throw new InputError(`The score "${type}" runs only on WebGPU: set "backend" to "webgpu" or to webgpuBackend().`);
}

/** A condition's values for every row, at the start of a buffer. Only its distinct entries are uploaded. */
export function conditionBatch(ops: Ops, { size, table, index }: Condition): Batch {
  return ops.gather(ops.upload(table, size), index);
}

/** Outside code that fills `out`, or returns another buffer that starts with its answer. */
type BufferCall = (
  buffers: { readonly x: GPUBuffer; readonly out: GPUBuffer },
  signal: AbortSignal,
) => GPUBuffer | void | PromiseLike<GPUBuffer | void>;

function checkAnswer(buffer: GPUBuffer, bytes: number): void {
  if (buffer?.size >= bytes && buffer.usage & USAGE.copySource) return;
  const found = buffer?.size === undefined
    ? "no GPUBuffer"
    : `a buffer of ${buffer.size} bytes and usage ${buffer.usage}`;
  throw new ModelError(
    `The model returned ${found}. Fill "out" and return nothing, or return a GPUBuffer of at least ${bytes} bytes ` +
      "with the usage COPY_SRC.",
  );
}

/** Answers with outside code that submits its own commands. Nothing is read back, and the device is not waited for. */
export function onDevice(
  ops: Ops,
  run: DeviceRun,
  state: Batch,
  call: BufferCall,
): Effect.Effect<Batch, HalfstepError> {
  const { monitor, recorder } = run;
  // The copy starts at its buffer's start, and is the model's to overwrite.
  const x = ops.sum([1, state]);
  // Commands that WebGPU rejects leave `out` as it was. With NaN there, stale numbers cannot pass for an answer.
  const [out, count] = [regionOf(ops.allocate(x.rows, x.width)), lengthOf(x)];
  recorder.dispatch({ shader: blankShader, groups: groupsFor(count), out, inputs: [], parameters: { count } });
  const stop = new AbortController();

  async function answer(): Promise<void> {
    recorder.submit();
    const buffers = { x: regionOf(x).buffer, out: out.buffer };
    const returned = await monitor.guard("run the model's commands", async () => await call(buffers, stop.signal));
    if (returned === undefined || returned === out.buffer || stop.signal.aborted) return;
    checkAnswer(returned, 4 * lengthOf(out));
    recorder.copy(out, { buffer: returned, offset: 0 }, lengthOf(out));
    // At once, since the model may reuse its buffer for an overlapping run.
    recorder.submit();
  }

  const failure = (cause: unknown): HalfstepError =>
    isHalfstepError(cause) ? cause : new ModelError(`The model threw: ${messageOf(cause)}`, { cause });
  return monitor.wait("run the model", () => answer().then(() => undefined, failure)).pipe(
    Effect.flatMap((error) => error ? Effect.fail(error) : Effect.succeed(out)),
    Effect.tap(() => Effect.sync(() => checkForNaN(run, out))),
    Effect.onError(() => Effect.sync(() => stop.abort())),
  );
}
