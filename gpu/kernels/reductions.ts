import type { Kernels } from "../../core/backend.ts";
import { type DeviceRun, groupsFor, regionOf } from "../device_run.ts";
import { dotShader, QUANTILE_PASSES, quantileShader, teamSize } from "../shaders/reduce.ts";

/** The kernels that give one number per row. */
export function reductionKernels({ recorder }: DeviceRun): Pick<Kernels, "dot" | "quantile"> {
  return {
    dot(out, a, b): void {
      const { rows, width } = a;
      const team = teamSize(width);
      recorder.dispatch({
        shader: dotShader,
        groups: groupsFor(rows * team),
        out: regionOf(out),
        inputs: [regionOf(a), regionOf(b)],
        parameters: { rows, width, team, right_rows: b.rows },
        laps: Math.ceil(width / team),
      });
    },

    quantile(out, x, q): void {
      const { rows, width } = x;
      const [team, rank] = [teamSize(width), q * (width - 1)];
      recorder.dispatch({
        shader: quantileShader,
        groups: groupsFor(rows * team),
        out: regionOf(out),
        inputs: [regionOf(x)],
        parameters: { rows, width, team, below: Math.floor(rank), above: Math.ceil(rank), fraction: rank % 1 },
        laps: QUANTILE_PASSES * Math.ceil(width / team),
      });
    },
  };
}
