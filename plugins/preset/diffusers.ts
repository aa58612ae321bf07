import * as z from "zod/mini";
import {
  defaulted,
  definePlugin,
  fileOption,
  number,
  optional,
  type PluginFactory,
  required,
  type ScorePreset,
  stepsOption,
} from "../../plugin.ts";
import { windowOption } from "../scheduler/shared.ts";
import type { DiffusersOptions } from "./diffusers/options.ts";

export type { DiffusersOptions };

const keys = z.record(z.string(), z.unknown());

/**
 * The process, scheduler, predictor, clipping and prediction type that a diffusers scheduler config describes. A role
 * that the pipeline names itself replaces the preset's.
 *
 * A class or a value that it cannot honour is refused by name. docs/diffusers.md lists the classes.
 *
 * @example
 * ```ts
 * import { diffusers } from "@halfstep/diffusion";
 * const preset = diffusers({ config: { _class_name: "FlowMatchEulerDiscreteScheduler", shift: 3 }, steps: 28 });
 * ```
 */
export const diffusers: PluginFactory<"preset", DiffusersOptions> = definePlugin({
  role: "preset",
  type: "diffusers",
  summary: "What a diffusers scheduler_config.json describes",
  options: z.strictObject({
    config: required(z.union([fileOption, keys]), "A scheduler_config.json, or the object that it holds"),
    overrides: defaulted(keys, {}, "Keys laid over the config's; _class_name picks another class"),
    steps: defaulted(stepsOption, 50, "The number of steps"),
    mu: optional(number({ min: -20, max: 1000 }), "The shift for the image's size, for use_dynamic_shifting"),
    eta: optional(number({ min: 0, max: 1 }), "The fresh noise of DDIMScheduler"),
    window: windowOption,
  }),
  create: (options): ScorePreset => ({
    fill: async (setting) => (await import("./diffusers/translate.ts")).translate(options, setting),
  }),
});
