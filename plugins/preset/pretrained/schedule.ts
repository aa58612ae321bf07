/** A model's scheduler config as its family's pipelines use it, which for an edit differs from family to family. */
import {
  definePlugin,
  type Files,
  type Filling,
  type Grid,
  type GridSetting,
  InputError,
  type Plugin,
  type ScorePreset,
} from "../../../plugin.ts";
import { translate } from "../diffusers/translate.ts";
import type { ScheduleRecipe } from "./family.ts";
import type { Json } from "./part.ts";
import { slicedGrid, slicedPlms } from "./sliced_plms.ts";

/** What a schedule is made from. */
export interface ScheduleSettings extends ScheduleRecipe {
  readonly json: Json;
  readonly overrides: Json;
  readonly steps: number;
  /** The strength of an edit that gives none. */
  strength(masked: boolean): number;
}

/** The shift of a flow model's times, which grows in a line with the picture's patches of 2 by 2 latents. */
function shiftFor(config: Json, [, height, width]: readonly number[]): number {
  const [low, high] = [Number(config.base_image_seq_len ?? 256), Number(config.max_image_seq_len ?? 4096)];
  const [least, most] = [Number(config.base_shift ?? 0.5), Number(config.max_shift ?? 1.15)];
  return least + (most - least) * (height * width / 4 - low) / (high - low);
}

/** LCM takes all its steps in an edit, from the lower part of the timesteps that it was distilled on. */
function squeezedGrid(config: Json, steps: number, strength: number, { process }: GridSetting): Grid {
  const original = Number(config.original_inference_steps ?? 50);
  const stride = Math.floor((process.times.max + 1) / original);
  const usable = Math.max(1, Math.floor(original * strength));
  const length = Math.min(steps, usable);
  const times = Array.from({ length }, (_, i) => (usable - Math.floor(i * (usable / length))) * stride - 1);
  return { levels: [...times.map((time) => process.levelAt(time)), 0], times, editSteps: length };
}

/** PNDM's sliced grid leaves a level out, which only its own predictor makes up for. A `swapped` one gets them all. */
function forEdits(filling: Filling, config: Json, settings: ScheduleSettings, swapped: boolean): Filling {
  const { steps, editing } = settings;
  const repeats = !swapped && config._class_name === "PNDMScheduler" && Boolean(config.skip_prk_steps);
  const grid = (setting: GridSetting): Grid => {
    const whole = filling.scheduler!.grid(setting);
    if (!setting.edit) return whole;
    const strength = setting.edit.strength ?? settings.strength(setting.edit.masked);
    if (editing === "all" && config._class_name === "LCMScheduler") {
      return squeezedGrid(config, steps, strength, setting);
    }
    // These are Python's very expressions, so that they round as they do there.
    const editSteps = editing === "up" ? steps - Math.floor(steps - steps * strength) : Math.floor(steps * strength);
    return repeats ? slicedGrid(whole, editSteps) : { ...whole, editSteps };
  };
  return { ...filling, scheduler: { grid }, ...repeats && { predictor: slicedPlms(filling, config) } };
}

/** The preset. It is tried once with no model, so that a fault in the config is found before any download. */
export async function schedule(settings: ScheduleSettings, files: Files): Promise<Plugin<"preset">> {
  const { json, overrides, steps, evenFlow } = settings;
  const config = { ...json, ...overrides };
  if (!config._class_name) {
    throw new InputError('The scheduler\'s config has no "_class_name". Set it in "schedulerConfig".');
  }
  const perRun = ({ shape }: GridSetting): { mu?: number; lowest?: number } => ({
    mu: config.use_dynamic_shifting && shape ? shiftFor(config, shape) : undefined,
    lowest: evenFlow ? 1 / steps : undefined,
  });
  const options = { config: json, overrides, steps, perRun };
  const shape = [1, 2, 2];
  const { process, scheduler } = await translate(options, { model: { shape, bind: () => ({ x }) => x }, files });
  scheduler!.grid({ process: process!, range: process!.range, shape });
  return definePlugin({
    role: "preset",
    type: "schedule",
    summary: "A pretrained model's scheduler",
    create: (): ScorePreset => ({
      fill: async (setting) =>
        forEdits(await translate(options, setting), config, settings, setting.predictor !== undefined),
    }),
  })();
}
