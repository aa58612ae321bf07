import * as Effect from "effect/Effect";
import type { Batch, Kernels } from "../../core/backend.ts";
import { attempt, type DeviceRun, groupsFor, lengthOf, regionOf } from "../device_run.ts";
import { checkShader } from "../shaders/elementwise.ts";
import { packingOf } from "./elementwise.ts";

/** `GPUMapMode.READ`. */
const MAP_READ = 0x1;

const LARGEST_F32 = 3.4028234663852886e38;

function dispatchCheck({ recorder, verdict }: DeviceRun, word: 0 | 1, batch: Batch, limit: number, tag: number): void {
  const [packing, lanes] = packingOf([batch]);
  const count = lengthOf(batch) / lanes;
  // A finite limit that rounded up to infinity would let an overflow through.
  const [bits] = new Uint32Array(Float32Array.of(limit === Infinity ? limit : Math.min(limit, LARGEST_F32)).buffer);
  recorder.dispatch({
    shader: checkShader(packing),
    groups: groupsFor(count),
    out: { ...verdict, offset: word },
    inputs: [regionOf(batch)],
    parameters: { count, limit: bits, tag },
  });
}

/** Makes the run's next check fail if a batch holds a NaN, whatever arithmetic then makes of that. */
export function checkForNaN(run: DeviceRun, batch: Batch): void {
  dispatchCheck(run, 1, batch, Infinity, 0);
}

/** Reading, and the check for divergence, whose verdict stays on the device and rides along with the next read. */
export function readbackKernels(run: DeviceRun): Pick<Kernels, "read" | "check" | "fault"> {
  const { monitor, pool, recorder, verdict } = run;
  let fault: number | undefined;

  return {
    read: (batch) =>
      Effect.gen(function* () {
        const size = lengthOf(batch);
        const buffer = yield* attempt(() => pool.take("readback", size));
        recorder.copy({ buffer, offset: 0 }, regionOf(batch), size);
        recorder.copy({ buffer, offset: size }, verdict, 1);
        const bytes = yield* monitor.wait("read a batch back", async () => {
          recorder.submit();
          await buffer.mapAsync(MAP_READ, 0, 4 * (size + 1));
          const mapped = buffer.getMappedRange(0, 4 * (size + 1));
          const [complement] = new Uint32Array(mapped, 4 * size, 1);
          if (complement !== 0) fault = ~complement;
          const copy = mapped.slice(0, 4 * size);
          buffer.unmap();
          return copy;
        });
        pool.give(buffer);
        return new Float32Array(bytes);
      }),

    check: (batch, limit, tag) => dispatchCheck(run, 0, batch, limit, tag),
    fault: () => fault,
  };
}
