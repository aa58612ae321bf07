import * as z from "zod/mini";
import {
  defaulted,
  definePlugin,
  type Guider,
  number,
  type Numbers,
  optional,
  type Plugin,
  type PluginFactory,
  pluginOption,
  required,
  type Score,
  share,
} from "../../plugin.ts";
import { cfg } from "../guider/cfg.ts";

/** The options of {@link guidance}. */
export interface GuidanceOptions {
  /** The conditional model. */
  readonly score: Plugin<"score">;
  /** How far to move from the negative answer towards and past the conditional one. 1 is no guidance. */
  readonly scale: number;
  /** How to combine the two answers. Default `cfg`. */
  readonly guider?: Plugin<"guider">;
  /**
   * The condition to move away from: numbers or a .npy path for each input that differs. Default: the model's own
   * defaults, such as its unconditional label. A run can replace an entry with the conditioning `negative.NAME`.
   */
  readonly negative?: Readonly<Record<string, Numbers | string>>;
  /** How much of the conditional answer's deviation to restore, from 0 to 1 (Lin et al., 2023). Default 0. */
  readonly rescale?: number;
  /** The lowest and highest level at which to guide (Kynkäänniemi et al., 2024). Default: all. */
  readonly interval?: readonly [number, number];
}

/**
 * Guidance: asks a model under the conditioning and under a negative one, in one call, and lets a guider combine the
 * two. It doubles the evaluations where it is active, and adds no rounds. A scale of 1 costs nothing.
 *
 * @example
 * ```ts
 * import { guidance, pipeline } from "@halfstep/diffusion";
 * import { digits } from "@halfstep/diffusion/digits";
 * await pipeline({ score: guidance({ score: digits(), scale: 2 }) }).sample({ conditioning: { label: 7 } });
 * ```
 */
export const guidance: PluginFactory<"score", GuidanceOptions> = definePlugin({
  role: "score",
  type: "guidance",
  summary: "Classifier-free guidance around another score",
  options: z.strictObject({
    score: required(pluginOption("score"), "The conditional model"),
    scale: required(z.number(), "How far to move from the negative answer; 1 is no guidance"),
    guider: optional(pluginOption("guider"), "How to combine the two answers; cfg if left out"),
    negative: optional(
      z.record(z.string(), z.custom<Numbers | string>()),
      "The condition to move away from; the model's defaults if left out",
    ),
    rescale: defaulted(number({ min: 0, max: 1 }), 0, "How much of the conditional deviation to restore"),
    interval: optional(
      z.readonly(
        z.tuple([number({ min: 0 }), number({ min: 0 })]).check(
          z.refine(([low, high]) => low <= high, "must be [lowest, highest]"),
        ),
      ),
      "The lowest and highest level at which to guide",
    ),
  }),
  create(options): Score {
    const score = share(options.score);
    const guidedBy = (guider: Guider): Score => {
      const active = options.scale !== 1 || guider.actsAtOne === true;
      const settings = { ...options, score, guider, active };
      return { load: async (files) => (await import("./guidance/model.ts")).loadGuided(settings, files), guidedBy };
    };
    return guidedBy(options.guider ?? cfg());
  },
});
