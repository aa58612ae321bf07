/** The grids of DPM-Solver, DEIS and UniPC, which tell the network whole timesteps whatever their sigmas are. */
import type { Grid } from "../../../plugin.ts";
import { flow } from "../../process/flow.ts";
import { roundHalfEven } from "../../scheduler/timesteps.ts";
import { refuse } from "./config.ts";
import { endingOn, flowGrid, type Schedule, type Settings, SIGMA_FLOOR, wholeGrid } from "./grids.ts";
import { linspace } from "./numpy.ts";
import { rampOf, shiftedTimes, shiftTime } from "./ramps.ts";
import { checkedTimes, type Table, tableOf, timeOfSigma } from "./table.ts";

/** The flow times of DPM-Solver and DEIS. */
function dpmFlowTimes({ config, steps, mu }: Settings): number[] {
  const factor = mu === undefined ? config.flow_shift : Math.exp(mu);
  const times = linspace(1, 1 / config.num_train_timesteps, steps + 1).map((kept) => shiftTime(1 - kept, factor));
  return times.reverse().slice(0, steps);
}

/** The flow times of UniPC. */
function unipcFlowTimes({ config, steps, mu }: Settings, { sigmas }: Table): number[] {
  const even = linspace(1, 1 / config.num_train_timesteps, steps + 1).slice(0, steps);
  return rampOf(config)?.spread(sigmas[sigmas.length - 1], sigmas[0], steps).map((level) => level / (level + 1)) ??
    // The class steps back from pure noise, which has no logarithm.
    shiftedTimes(config, even, config.flow_shift, mu).map((time) => time === 1 ? 1 - 1e-6 : time);
}

/** The process and the grid of one of these classes. */
export function multistepSchedule(settings: Settings, solver: "dpm" | "single-step" | "deis" | "unipc"): Schedule {
  const { config, steps } = settings;
  const { num_train_timesteps: size, use_lu_lambdas: lu } = config;
  const [table, ramp, clean] = [tableOf(config, SIGMA_FLOOR), rampOf(config), config.final_sigmas_type === "zero"];
  const [top, bottom] = [table.sigmas[size - 1], table.sigmas[0]];
  if (
    solver !== "unipc" && settings.mu !== undefined &&
    !(config.use_dynamic_shifting && config.time_shift_type === "exponential")
  ) {
    refuse('"mu" needs "use_dynamic_shifting" with "time_shift_type" "exponential" in this class');
  }
  if (config.shift_terminal !== null && !config.use_flow_sigmas) refuse('"shift_terminal" needs "use_flow_sigmas"');
  const karras = ramp?.key === "use_karras_sigmas";
  // Off the table, these two take their last sigma twice where the others go on to the table's lowest.
  const repeatsLast = solver === "unipc" || solver === "deis";
  if (config.use_flow_sigmas) {
    const rival = lu ? "use_lu_lambdas" : karras && solver === "unipc" ? undefined : ramp?.key;
    if (rival) refuse(`"${rival}" does not go with "use_flow_sigmas": its sigmas are not flow times. Keep one.`);
    return {
      process: flow({ timeScale: size }),
      grid(): Grid {
        const times = solver === "unipc" ? unipcFlowTimes(settings, table) : dpmFlowTimes(settings);
        return flowGrid(
          times,
          clean ? 0 : repeatsLast ? times[steps - 1] : bottom,
          times.map((time) => Math.trunc(time * size)),
        );
      },
    };
  }
  return {
    process: table.process,
    grid(): Grid {
      if (!ramp && !lu) {
        const { lambda_min_clipped: least } = config;
        const usable = least === null ? size : table.sigmas.filter((level) => -Math.log(level) >= least).length;
        return wholeGrid(table, checkedTimes(config, steps, { open: true, usable }), clean ? 0 : bottom);
      }
      const [logTop, logBottom] = [top, bottom].map((level) => Math.fround(Math.log(level)));
      const levels = ramp && (karras || !lu)
        ? ramp.spread(top, bottom, steps)
        : linspace(0, 1, steps).map((share) => Math.exp(logTop + share * (logBottom - logTop)));
      const rounded = (karras || lu) && (solver !== "dpm" || config.beta_schedule !== "squaredcos_cap_v2");
      return {
        levels: endingOn(levels, clean ? 0 : repeatsLast ? levels[steps - 1] : bottom),
        times: levels.map((level) => (rounded ? roundHalfEven : Math.trunc)(timeOfSigma(table, level))),
      };
    },
  };
}
