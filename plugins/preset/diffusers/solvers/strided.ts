/**
 * DDIM and PNDM as diffusers steps them. It takes every step to be `num_train_timesteps / steps` timesteps long, rounded
 * down, whatever the spacing. Under `linspace`, and under `trailing` steps that do not divide the table, the state thus
 * lands beside the next timestep, and is then treated as if it were on it.
 */
import { type Level, type Predictor, type Span, stepwise } from "../../../../plugin.ts";
import { ddim, ddimRule } from "../../../predictor/ddim.ts";
import { type Detour, plms, type PlmsOptions, plmsRule } from "../../../predictor/plms.ts";
import type { Schedule, Settings } from "../grids.ts";
import { spacedTimes } from "../table.ts";

interface Strides {
  readonly stride: number;
  /** The level of a timestep. One below the table stands for the end of the run. */
  levelAt(time: number): Level;
  /** The timesteps that a step starts and ends at, if it is the config's own and not another scheduler's. */
  timesOf(span: Span): readonly [number, number] | undefined;
}

function stridesOf({ config, steps }: Settings, { process }: Schedule): Strides {
  const times = spacedTimes(config, steps);
  const levelAt = (time: number): Level => time < 0 && config.set_alpha_to_one ? 0 : process.levelAt(Math.max(0, time));
  return {
    stride: Math.floor(config.num_train_timesteps / steps),
    levelAt,
    timesOf({ from, to, index, totalSteps }) {
      const [time, next] = [times[index], times[index + 1]];
      const own = totalSteps === steps && from === levelAt(time) && (next === undefined || to === levelAt(next));
      return own ? [time, next] : undefined;
    },
  };
}

/** `DDIMScheduler` and `CogVideoXDDIMScheduler`. */
export function stridedDdim(settings: Settings, schedule: Schedule): Predictor {
  const { config, eta = 0 } = settings;
  const options = { eta, rawNoise: config.clip_sample || config.thresholding };
  const [rule, { stride, levelAt, timesOf }] = [ddimRule(options), stridesOf(settings, schedule)];
  return {
    ...ddim(options),
    ...stepwise({
      ...rule,
      step(context, step) {
        const times = timesOf(step);
        return rule.step(context, times ? { ...step, to: levelAt(times[0] - stride) } : step);
      },
    }),
  };
}

/** `PNDMScheduler`. */
export function stridedPlms(settings: Settings, schedule: Schedule): Predictor {
  const [{ config }, { process }] = [settings, schedule];
  const { stride, levelAt, timesOf } = stridesOf(settings, schedule);
  const half = Math.floor(stride / 2);
  const options: PlmsOptions = {
    // The class blends the network's outputs as they come.
    extrapolate: config.prediction_type === "v_prediction" ? "v" : "noise",
    warmUp: config.skip_prk_steps ? "heun" : "runge-kutta",
    midpoint(from, to): Level {
      const [high, low] = [process.timeAt(from), process.timeAt(to)];
      return process.levelAt(Math.round(low) + half < high ? Math.round(low) + half : (high + low) / 2);
    },
  };
  const detour = (span: Span, warming: boolean): Detour | undefined => {
    const times = timesOf(span);
    if (!times) return undefined;
    const [time, next] = times;
    if (!warming) return { end: levelAt(time - stride) };
    return config.skip_prk_steps
      ? { firstStage: levelAt(time - stride), start: levelAt(next + stride) }
      : { firstStage: levelAt(time - half) };
  };
  return { ...plms(options), ...stepwise(plmsRule(options, detour)) };
}
