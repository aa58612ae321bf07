import * as z from "zod/mini";
import { definePlugin, number, optional, type PluginFactory, type Process } from "../../plugin.ts";

/** The options of {@link edm}. */
export interface EdmOptions {
  /** Set it for a bare network F, which halfstep then preconditions for data of this deviation. */
  readonly sigmaData?: number;
}

const RANGE = { min: 0.002, max: 80 };

function scaleAt(level: number): number {
  return Math.sqrt(1 + level * level);
}

/** D = c_skip x + c_out F(c_in x, ln(sigma) / 4), from Table 1 of Karras et al. */
function preconditioned(sigmaData: number): Process {
  const timeAt = (level: number): number => Math.log(level) / 4;
  return {
    levelAt: (time) => Math.exp(4 * time),
    timeAt,
    scaleAt,
    inputScaleAt: (level) => scaleAt(level) / Math.hypot(level, sigmaData),
    outputAt(level, prediction): [number, number] {
      const sign = (prediction === "v" ? -1 : 1) / Math.hypot(level, sigmaData);
      return [sign * level / sigmaData, -sign * sigmaData];
    },
    times: { min: timeAt(RANGE.min), max: timeAt(RANGE.max) },
    range: RANGE,
  };
}

/**
 * The process of Karras et al. (2022): x = x0 + sigma z, and the model's time is sigma.
 *
 * With `sigmaData` the model is the bare network F. It gets x / sqrt(sigma^2 + sigmaData^2) and the time
 * ln(sigma) / 4, and its output is F whatever the `prediction`, except that `v` means -F.
 */
export const edm: PluginFactory<"process", EdmOptions> = definePlugin({
  role: "process",
  type: "edm",
  summary: "Karras et al.: x = x0 + sigma z, and the time is sigma",
  options: z.strictObject({
    sigmaData: optional(number({ above: 0 }), "Preconditions a bare network for data of this deviation"),
  }),
  create: ({ sigmaData }): Process =>
    sigmaData !== undefined ? preconditioned(sigmaData) : {
      levelAt: (time) => time,
      timeAt: (level) => level,
      scaleAt,
      times: { min: 0, max: RANGE.max },
      range: RANGE,
    },
});
