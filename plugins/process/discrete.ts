import * as z from "zod/mini";
import {
  alphaAt,
  defaulted,
  definePlugin,
  InputError,
  type Level,
  LIMITS,
  list,
  number,
  optional,
  type PluginFactory,
  type Process,
  whole,
} from "../../plugin.ts";
import { BETA_SCHEDULES, type BetaSchedule, cumulativeAlphas, namedBetas, withZeroTerminalSnr } from "./betas.ts";

/** The options of {@link discrete}. Give `alphasCumprod`, `betas` or a named schedule. */
export interface DiscreteOptions {
  /** alpha^2 at each timestep, falling. */
  readonly alphasCumprod?: readonly number[];
  /** The noise variance that each timestep adds. */
  readonly betas?: readonly number[];
  /** A named schedule of betas. Default `linear`. */
  readonly schedule?: BetaSchedule;
  /** The timesteps of a named schedule. Default 1000. */
  readonly trainSteps?: number;
  /** The first beta of a named schedule. Default 0.0001. */
  readonly betaStart?: number;
  /** The last beta of a named schedule. Default 0.02. */
  readonly betaEnd?: number;
  /** Rescales the table so that its last timestep is pure noise (Lin et al., 2023). */
  readonly zeroTerminalSnr?: boolean;
}

/** Cosine tables end on levels so high that a network's error swamps its estimate, so the default range stops short. */
const HIGHEST_DEFAULT = 200;

/** Between timesteps the logarithm of the level is linear, except next to pure noise, where alpha is. */
function tabulate(levels: readonly Level[]): Process {
  const last = levels.length - 1;
  return {
    levelAt(time): Level {
      const below = Math.max(0, Math.min(last, Math.floor(time)));
      const [low, high, share] = [levels[below], levels[below + 1], time - below];
      if (share <= 0 || below === last) return low;
      return high < Infinity ? low * (high / low) ** share : Math.sqrt((alphaAt(low) * (1 - share)) ** -2 - 1);
    },
    timeAt(level): number {
      if (level <= levels[0]) return 0;
      if (level >= levels[last]) return last;
      let [below, above] = [0, last];
      while (above - below > 1) {
        const middle = (below + above) >> 1;
        if (levels[middle] <= level) below = middle;
        else above = middle;
      }
      const [low, high] = [levels[below], levels[above]];
      return below +
        (high < Infinity ? Math.log(level / low) / Math.log(high / low) : 1 - alphaAt(level) / alphaAt(low));
    },
    times: { min: 0, max: last },
    range: { min: levels[0], max: levels.findLast((level, t) => t <= 1 || level <= HIGHEST_DEFAULT)! },
    tabulated: true,
  };
}

const beta = number({ above: 0, max: 1 });

/**
 * The timestep table of DDPM (Ho et al., 2020) and Stable Diffusion. The model's time is the row of the table, from 0.
 *
 * @example
 * ```ts
 * import { discrete } from "@halfstep/diffusion";
 * const stableDiffusion = discrete({ schedule: "scaled-linear", betaStart: 0.00085, betaEnd: 0.012 });
 * ```
 */
export const discrete: PluginFactory<"process", DiscreteOptions> = definePlugin({
  role: "process",
  type: "discrete",
  summary: "A table of timesteps, as in DDPM and Stable Diffusion",
  options: z.strictObject({
    alphasCumprod: optional(
      list(number({ min: 0, below: 1 }), { min: 2, max: LIMITS.steps }),
      "alpha^2 at each timestep, falling",
    ),
    betas: optional(list(beta, { min: 2, max: LIMITS.steps }), "The variance that each timestep adds"),
    schedule: optional(z.enum(BETA_SCHEDULES), "A named schedule of betas; linear if there is no table"),
    trainSteps: optional(whole({ min: 2, max: LIMITS.steps }), "Its timesteps; 1000 if left out"),
    betaStart: optional(beta, "Its first beta; 0.0001 if left out"),
    betaEnd: optional(beta, "Its last beta; 0.02 if left out"),
    zeroTerminalSnr: defaulted(z.boolean(), false, "Rescales the table to end on pure noise"),
  }),
  create({ alphasCumprod, betas, zeroTerminalSnr, ...named }): Process {
    const sources = [alphasCumprod, betas, Object.values(named).find((value) => value !== undefined)];
    if (sources.filter((source) => source !== undefined).length > 1) {
      throw new InputError('give only one of "alphasCumprod", "betas" and a named "schedule" with its settings');
    }
    const table = alphasCumprod ?? cumulativeAlphas(betas ?? namedBetas(named));
    const levels = (zeroTerminalSnr ? withZeroTerminalSnr(table) : table).map((kept) => Math.sqrt((1 - kept) / kept));
    const bad = levels.findIndex((level, t) => !(level > (levels[t - 1] ?? 0)));
    if (bad >= 0) {
      const before = table[bad - 1] ?? 1;
      throw new InputError(
        `the cumulative alphas must fall strictly, but timestep ${bad} has ${table[bad]} after ${before}`,
      );
    }
    return tabulate(levels);
  },
});
