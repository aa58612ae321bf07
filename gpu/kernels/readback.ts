import * as Effect from "effect/Effect";
import type { Kernels } from "../../core/backend.ts";
import { attempt, groupsFor, lengthOf, regionOf, type Session } from "../session.ts";
import { checkShader } from "../shaders/elementwise.ts";
import { packingOf } from "./elementwise.ts";

/** `GPUMapMode.READ`. */
const MAP_READ = 0x1;

const LARGEST_F32 = 3.4028234663852886e38;

/** Reading, and the check for divergence, whose verdict stays on the device and rides along with the next read. */
export function readbackKernels({ monitor, pool, recorder }: Session): Pick<Kernels, "read" | "check" | "fault"> {
  const verdict = { buffer: pool.take("storage", 1), offset: 0 };
  recorder.write(verdict, [0]);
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

    check(batch, limit, tag): void {
      const [packing, lanes] = packingOf([batch]);
      const count = lengthOf(batch) / lanes;
      recorder.dispatch({
        shader: checkShader(packing),
        groups: groupsFor(count),
        out: verdict,
        inputs: [regionOf(batch)],
        // A finite limit that rounded up to infinity would let an overflow through.
        parameters: { count, limit: limit === Infinity ? limit : Math.min(limit, LARGEST_F32), tag },
      });
    },

    fault: () => fault,
  };
}
