/** The process and the grid of each family of classes. */
import { alphaAt, type Grid, type Level, type Process, sigmaAt } from "../../../plugin.ts";
import { edm } from "../../process/edm.ts";
import { flow } from "../../process/flow.ts";
import { roundHalfEven } from "../../scheduler/timesteps.ts";
import { type Config, refuse } from "./config.ts";
import { linspace } from "./numpy.ts";
import { exponentialRamp, karrasRamp, rampOf, shiftedTimes, shiftTime } from "./ramps.ts";
import { checkedTimes, interpolate, type Table, tableOf, timeOfSigma } from "./table.ts";

/** What the preset was asked for. */
export interface Settings {
  readonly config: Config;
  readonly steps: number;
  readonly mu?: number;
  readonly eta?: number;
  /** The lowest flow time before the shift, for a pipeline that passes its own. */
  readonly lowest?: number;
}

/** A process and its grid. The grid is made only if it is used, so that another scheduler escapes its refusals. */
export interface Schedule {
  readonly process: Process;
  grid(): Grid;
}

/** The last cumulative alpha under zero terminal SNR, in the classes that work in sigma. */
export const SIGMA_FLOOR = 2 ** -24;

/**
 * The levels, then `last`. Some configs end on the level that their last step starts at, and still call the network
 * there. That step gets a length too small to matter, so that nothing divides by zero and the count stays as asked.
 */
export function endingOn(levels: readonly Level[], last: Level): Level[] {
  const before = levels[levels.length - 1];
  const all = [...levels, Math.abs(last / before - 1) < 1e-6 ? before * (1 - 1e-9) : last];
  const bad = all.findIndex((level, i) => !(level >= 0) || (i > 0 && !(level < all[i - 1])));
  if (bad < 0) return all;
  return refuse(
    `the sigmas must fall, but with ${levels.length} steps ${all[bad]} follows ${all[bad - 1]}. Check ` +
      '"sigma_min", "sigma_max", "final_sigmas_type" and "rescale_betas_zero_snr", or take fewer "steps".',
  );
}

/** The grid of whole timesteps, and then `last`. */
export function wholeGrid({ levels }: Table, times: readonly number[], last: Level): Grid {
  return { levels: endingOn(times.map((time) => levels[time]), last), times };
}

/** DDIM, DDPM and PNDM: whole timesteps. `strides` marks the classes whose last step is as long as the others. */
export function timestepSchedule({ config, steps }: Settings, table: Table, strides: boolean): Schedule {
  return {
    process: table.process,
    grid(): Grid {
      const times = checkedTimes(config, steps);
      const next = config.steps_offset - Math.floor(config.num_train_timesteps / steps);
      if (strides && config.timestep_spacing === "leading" && next >= 0) {
        return wholeGrid(table, times, table.levels[next]);
      }
      return wholeGrid(table, times, config.set_alpha_to_one ? 0 : table.levels[0]);
    },
  };
}

/** LCM: a subset of the timesteps that the model was distilled on. */
export function distilledSchedule({ config, steps }: Settings): Schedule {
  const table = tableOf(config);
  const { original_inference_steps: original, num_train_timesteps: size } = config;
  return {
    process: table.process,
    grid(): Grid {
      if (original > size) {
        refuse(`"original_inference_steps" must be at most the table's ${size}, received ${original}`);
      }
      if (steps > original) {
        refuse(`"steps" must be at most "original_inference_steps", ${original}, received ${steps}`);
      }
      const timeAt = (i: number): number =>
        (original - Math.floor(i * (original / steps))) * Math.floor(size / original);
      return wholeGrid(table, Array.from({ length: steps }, (_, i) => timeAt(i) - 1), 0);
    },
  };
}

/** The process of a network that is preconditioned as in EDM, over the sigmas that it was trained on. */
function preconditioned(sigmaData: number, max: Level, min: Level): Process {
  if (!(max > min)) refuse(`"sigma_max" (${max}) must be above "sigma_min" (${min})`);
  const process = edm({ sigmaData });
  return { ...process, range: { min, max }, times: { min: process.timeAt(min), max: process.timeAt(max) } };
}

/** Euler, Heun, LMS and KDPM2: the state is x0 + sigma z, and timesteps may be fractional unless `rounded`. */
export function sigmaSchedule({ config, steps }: Settings, rounded = false): Schedule {
  const table = tableOf(config, SIGMA_FLOOR);
  const [top, bottom] = [table.sigmas[table.sigmas.length - 1], table.sigmas[0]];
  const [ramp, logLinear] = [rampOf(config), config.interpolation_type === "log_linear"];
  const continuous = config.timestep_type === "continuous" && config.prediction_type === "v_prediction";
  return {
    process: continuous ? preconditioned(1, config.sigma_max ?? top, config.sigma_min ?? bottom) : table.process,
    grid(): Grid {
      let times = checkedTimes(config, steps, { fractional: true });
      let levels = logLinear ? exponentialRamp(top, bottom, steps + 1) : times.map((time) => interpolate(table, time));
      if (ramp) {
        levels = ramp.spread(Math.fround(levels[0]), Math.fround(levels[levels.length - 1]), steps);
        times = levels.map((level) => timeOfSigma(table, level)).map((time) => rounded ? roundHalfEven(time) : time);
      } else if (logLinear && continuous) {
        refuse(
          '"interpolation_type" "log_linear" with "timestep_type" "continuous" makes a step too many. Change one.',
        );
      }
      // Log-linear sigmas are one more than the steps, so the run never reaches the final sigma.
      levels = endingOn(levels.slice(0, steps), levels[steps] ?? (config.final_sigmas_type === "zero" ? 0 : bottom));
      return {
        levels,
        times: continuous ? undefined : times,
        startScale: config.timestep_spacing === "leading" ? 1 : sigmaAt(levels[0]),
        endScale: 1 / alphaAt(levels[steps]),
      };
    },
  };
}

/** EDM Euler and EDM DPM-Solver. Euler `repeatsLast` sigma for `sigma_min`, which differs if there is one step. */
export function edmSchedule({ config, steps }: Settings, repeatsLast: boolean): Schedule {
  const [max, min] = [config.sigma_max ?? 80, config.sigma_min ?? 0.002];
  return {
    process: preconditioned(config.sigma_data, max, min),
    grid(): Grid {
      // The exponential schedule is laid from the bottom, so a single step starts there.
      const levels = config.sigma_schedule === "karras"
        ? karrasRamp(config.rho)(max, min, steps)
        : exponentialRamp(min, max, steps).reverse();
      return {
        levels: endingOn(levels, config.final_sigmas_type === "zero" ? 0 : repeatsLast ? levels[steps - 1] : min),
        startScale: alphaAt(levels[0]) / alphaAt(max),
      };
    },
  };
}

/** The grid of flow times from 0 to 1, which starts on unit noise even where the first time is below 1. */
export function flowGrid(flowTimes: readonly number[], last: number, times: readonly number[]): Grid {
  if (flowTimes[0] > 1) refuse(`a flow model's sigmas end at 1, but "sigma_max" is ${flowTimes[0]}`);
  const levelOf = (time: number): Level => Math.fround(time) / (1 - Math.fround(time));
  const levels = endingOn(flowTimes.map(levelOf), levelOf(last));
  return { levels, times, startScale: alphaAt(levels[0]) + sigmaAt(levels[0]) };
}

/** Flow-matching Euler and Heun. */
export function flowSchedule({ config, steps, mu, lowest }: Settings): Schedule {
  const { num_train_timesteps: size, shift } = config;
  const ramp = rampOf(config);
  return {
    process: flow({ timeScale: size }),
    grid(): Grid {
      // The static shift moves the lowest time once here, and again with all the others.
      const usual = config.use_dynamic_shifting ? 1 / size : shiftTime(1 / size, shift);
      const shifted = shiftedTimes(config, linspace(1, lowest ?? usual, steps), shift, mu);
      const times = (ramp?.spread(shifted[0], shifted[steps - 1], steps) ?? shifted).map(Math.fround);
      return flowGrid(times, 0, times.map((time) => time * size));
    },
  };
}
