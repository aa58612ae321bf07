import type { Batch, Kernels } from "../../core/backend.ts";
import { MAX_SOFTWARE_LAPS } from "../recorder.ts";
import { type DeviceRun, groupsFor, lengthOf, regionOf } from "../device_run.ts";
import {
  gatherShader,
  mapShader,
  type Packing,
  scanShader,
  SUM_TERMS,
  sumShader,
  zipShader,
} from "../shaders/elementwise.ts";
import { noiseShader } from "../shaders/noise.ts";

/** Four values at a time if every view starts and ends on a multiple of four, as must each run of `span` values. */
export function packingOf(batches: readonly Batch[], span = 0): readonly [packing: Packing, lanes: number] {
  const aligned = span % 4 === 0 && batches.every((batch) => (regionOf(batch).offset | lengthOf(batch)) % 4 === 0);
  return aligned ? ["vec4f", 4] : ["f32", 1];
}

/** The kernels that give each element an invocation. */
export function elementwiseKernels(
  { pool, recorder }: DeviceRun,
): Pick<Kernels, "sum" | "noise" | "scan" | "gather" | "map" | "zip"> {
  return {
    sum(out, terms): void {
      // With one weight for all rows, a vector may straddle two of them.
      const span = terms.some(([weight]) => typeof weight !== "number") ? out.width : lengthOf(out);
      const [packing, lanes] = packingOf([out, ...terms.map(([, batch]) => batch)], span);
      const count = lengthOf(out) / lanes;
      const atOnce = Math.min(SUM_TERMS, Math.floor(pool.maxValues / out.rows));
      for (let first = 0; first < terms.length; first += atOnce) {
        const some = terms.slice(first, first + atOnce);
        const parameters: Record<string, number | Float64Array> = {
          count,
          width: span / lanes,
          terms: some.length,
          resume: first,
        };
        some.forEach(([weight, batch], k) => {
          parameters[`weight${k}`] = weight;
          parameters[`size${k}`] = lengthOf(batch) / lanes;
        });
        const inputs = Array.from({ length: SUM_TERMS }, (_, k) => regionOf((some[k] ?? some[0])[1]));
        const shader = sumShader(packing);
        recorder.dispatch({ shader, groups: groupsFor(count), out: regionOf(out), inputs, parameters });
      }
    },

    noise(out, [key0, key1], first): void {
      const count = out.rows * Math.ceil(out.width / 2);
      const parameters = { count, width: out.width, key0, key1, first };
      recorder.dispatch({ shader: noiseShader, groups: groupsFor(count), out: regionOf(out), inputs: [], parameters });
    },

    scan(out, start, decay, input): void {
      const [packing, lanes] = packingOf([out, start, input], out.width);
      const [count, blocks] = [lengthOf(start) / lanes, out.rows / start.rows];
      for (let first = 0; first < blocks; first += MAX_SOFTWARE_LAPS) {
        const last = Math.min(blocks, first + MAX_SOFTWARE_LAPS);
        recorder.dispatch({
          shader: scanShader(packing),
          groups: groupsFor(count),
          out: regionOf(out),
          inputs: [regionOf(start), regionOf(input)],
          parameters: { count, width: out.width / lanes, first, last, decay },
        });
      }
    },

    gather(out, source, rows): void {
      const [packing, lanes] = packingOf([out, source], out.width);
      const count = lengthOf(out) / lanes;
      recorder.dispatch({
        shader: gatherShader(packing),
        groups: groupsFor(count),
        out: regionOf(out),
        inputs: [regionOf(source)],
        parameters: { count, width: out.width / lanes, rows },
      });
    },

    map(out, unary, x): void {
      const [packing, lanes] = packingOf([out, x]);
      const count = lengthOf(out) / lanes;
      recorder.dispatch({
        shader: mapShader(packing, unary),
        groups: groupsFor(count),
        out: regionOf(out),
        inputs: [regionOf(x)],
        parameters: { count },
      });
    },

    zip(out, binary, a, b): void {
      const constant = typeof b === "number";
      const column = !constant && b.width !== a.width;
      const full = !constant && !column;
      const [packing, lanes] = packingOf(full ? [out, a, b] : [out, a], column ? a.width : 0);
      const count = lengthOf(out) / lanes;
      const second: Record<string, number> = constant
        ? { constant: b }
        : { size: column ? b.rows : lengthOf(b) / lanes, repeat: column ? a.width / lanes : 1 };
      recorder.dispatch({
        shader: zipShader(packing, full ? packing : "f32", binary),
        groups: groupsFor(count),
        out: regionOf(out),
        inputs: [regionOf(a), regionOf(constant ? a : b)],
        parameters: { count, ...second },
      });
    },
  };
}
