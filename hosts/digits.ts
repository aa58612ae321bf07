/**
 * The embedded model of handwritten digits.
 *
 * @module
 */
import * as z from "zod/mini";
import type { Files } from "../core/files.ts";
import type { Model } from "../core/model.ts";
import { definePlugin, type NoOptions, type PluginFactory } from "../core/plugin.ts";
import { flow } from "../plugins/process/flow.ts";
import { mlp } from "../plugins/score/mlp.ts";
import { digitsWeights } from "./digits_weights.ts";

async function load(files: Files): Promise<Model> {
  return { ...await mlp({ weights: await digitsWeights() }).load(files), process: flow() };
}

/**
 * A small flow model of 8 by 8 handwritten digits that ships with the package. Samples have shape [1, 8, 8], from about
 * -1 (paper) to 1 (ink). The conditioning input `label` is a digit, or 10, the default, for any digit. It knows its own
 * process, so it is a whole pipeline.
 *
 * ```ts
 * import { pipeline } from "@halfstep/diffusion";
 * import { digits } from "@halfstep/diffusion/digits";
 *
 * const { data } = await pipeline({ score: digits() }).sample({ conditioning: { label: 7 } });
 * ```
 */
export const digits: PluginFactory<"score", NoOptions> = definePlugin({
  role: "score",
  type: "digits",
  summary: 'The embedded model of 8 by 8 digits; its "label" is 0 to 9, or 10 for any',
  options: z.strictObject({}),
  create: () => ({ load }),
});
