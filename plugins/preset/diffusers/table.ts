/** The table of timesteps that a config describes, and the ways of picking steps from it. */
import type { Level, Process } from "../../../plugin.ts";
import { cumulativeAlphas, namedBetas, withZeroTerminalSnr } from "../../process/betas.ts";
import { discrete } from "../../process/discrete.ts";
import { roundHalfEven } from "../../scheduler/timesteps.ts";
import { type Config, refuse } from "./config.ts";
import { arange, linspace, linspace32 } from "./numpy.ts";

const { fround } = Math;

/** A config's timesteps. */
export interface Table {
  readonly process: Process;
  /** The level of each timestep. */
  readonly levels: readonly Level[];
  /** The same in single precision, which is what ramps start from. */
  readonly sigmas: readonly Level[];
}

/** The cumulative alpha of the Laplace schedule (Hang et al., 2024), for t from 0 to 1. */
function laplace(t: number): number {
  const ratio = (1 - 2 * Math.abs(0.5 - t) + 1e-6) ** (t > 0.5 ? 0.5 : -0.5);
  return Math.sqrt(ratio / (1 + ratio));
}

function betasOf(config: Config): readonly number[] {
  const { trained_betas: trained, num_train_timesteps: size, beta_start: betaStart, beta_end: betaEnd } = config;
  if (trained && trained.length !== size) {
    refuse(`"trained_betas" has ${trained.length} values, but "num_train_timesteps" is ${size}. Make them agree.`);
  }
  const fromCurve = (kept: (t: number) => number): number[] =>
    Array.from({ length: size }, (_, t) => Math.min(1 - kept((t + 1) / size) / kept(t / size), 0.999));
  return trained ?? {
    linear: () => linspace32(betaStart, betaEnd, size),
    scaled_linear: () => linspace32(Math.sqrt(betaStart), Math.sqrt(betaEnd), size).map((root) => root * root),
    squaredcos_cap_v2: () => namedBetas({ schedule: "cosine", trainSteps: size }),
    sigmoid: () => namedBetas({ schedule: "sigmoid", trainSteps: size, betaStart, betaEnd }),
    exp: () => fromCurve((t) => Math.exp(-12 * t)),
    laplace: () => fromCurve(laplace),
  }[config.beta_schedule]();
}

/** In single precision, 1 - beta moves the smallest sigma by up to 4 parts in 10,000, and Karras timesteps with it. */
function cumulative32(betas: readonly number[]): number[] {
  return cumulativeAlphas(betas.map((beta) => 1 - fround(1 - fround(beta)))).map(fround);
}

/** `withZeroTerminalSnr` in single precision, and by way of the betas, as the classes do it. */
function rescaled32(kept: readonly number[]): number[] {
  const roots = kept.map((value) => fround(Math.sqrt(value)));
  const last = roots[roots.length - 1];
  const stretch = fround(roots[0] / fround(roots[0] - last));
  const moved = roots.map((root) => fround(fround(fround(root - last) * stretch) ** 2));
  return cumulative32(moved.map((value, t) => 1 - fround(value / (moved[t - 1] ?? 1))));
}

/** The table. Under zero terminal SNR its last cumulative alpha is `floor`, since some classes cannot take 0. */
export function tableOf(config: Config, floor = 0): Table {
  const plain = cumulative32(betasOf(config));
  return tabulate(config, config.rescale_betas_zero_snr ? rescaled32(plain).with(-1, floor) : plain);
}

/** CogVideoX's table, whose signal-to-noise ratios are divided by `snr_shift_scale`. */
export function shiftedTableOf(config: Config): Table {
  const { snr_shift_scale: scale, beta_start: betaStart, beta_end: betaEnd, num_train_timesteps: trainSteps } = config;
  // This class alone keeps one of its schedules in double precision.
  const plain = config.beta_schedule === "scaled_linear" && !config.trained_betas
    ? cumulativeAlphas(namedBetas({ schedule: "scaled-linear", trainSteps, betaStart, betaEnd }))
    : cumulative32(betasOf(config));
  const shifted = plain.map((kept) => kept / (scale + (1 - scale) * kept));
  return tabulate(config, config.rescale_betas_zero_snr ? withZeroTerminalSnr(shifted) : shifted);
}

function tabulate(config: Config, kept: readonly number[]): Table {
  // The floor may lie above the timesteps just before it. A grid takes that as it is, but a process has to rise.
  const [before, last] = kept.slice(-2);
  const falling = config.rescale_betas_zero_snr && last >= before ? kept.with(-1, before / 2) : kept;
  const flat = falling.findIndex((value, t) => !(value < (falling[t - 1] ?? 1)));
  if (flat >= 0) {
    const source = config.trained_betas ? '"trained_betas"' : '"beta_start", "beta_end" and "num_train_timesteps"';
    refuse(`the noise does not rise at timestep ${flat}, whose cumulative alpha is ${kept[flat]}. Check ${source}.`);
  }
  return {
    process: discrete({ alphasCumprod: falling }),
    levels: kept.map((value) => Math.sqrt((1 - value) / value)),
    sigmas: kept.map((value) => fround(Math.sqrt(fround(fround(1 - value) / value)))),
  };
}

/** The level at a timestep, linear between whole ones. */
export function interpolate({ levels }: Table, time: number): Level {
  const [low, share] = [levels[Math.floor(time)], time % 1];
  return share === 0 ? low : low + share * (levels[Math.ceil(time)] - low);
}

/** The timestep of a level, linear in log sigma and clamped to the table. */
export function timeOfSigma({ sigmas }: Table, level: Level): number {
  const [target, logAt] = [Math.log(level), (t: number): number => fround(Math.log(sigmas[t]))];
  let [below, above] = [0, sigmas.length - 1];
  if (logAt(above) <= target) below = above - 1;
  while (above - below > 1) {
    const middle = (below + above) >> 1;
    if (logAt(middle) <= target) below = middle;
    else above = middle;
  }
  const share = Math.max(0, Math.min(1, (logAt(below) - target) / fround(logAt(below) - logAt(above))));
  return (1 - share) * below + share * above;
}

/** How a family of classes reads `timestep_spacing`. */
export interface Spacing {
  /** `linspace` is not rounded. */
  readonly fractional?: boolean;
  /** `linspace` and `leading` lay one timestep more, and leave out the cleanest. */
  readonly open?: boolean;
  /** The timesteps that may be used, if not all. */
  readonly usable?: number;
}

/** The timesteps of `timestep_spacing`, noisiest first and unchecked. */
export function spacedTimes(config: Config, steps: number, { fractional, open, usable }: Spacing = {}): number[] {
  const size = usable ?? config.num_train_timesteps;
  const points = open ? steps + 1 : steps;
  switch (config.timestep_spacing) {
    case "linspace":
      return linspace(0, size - 1, points).map(fractional ? fround : roundHalfEven).reverse().slice(0, steps);
    case "leading": {
      const stride = Math.floor(size / points);
      return Array.from({ length: steps }, (_, i) => (points - 1 - i) * stride + config.steps_offset);
    }
    case "trailing":
      return arange(size, -config.num_train_timesteps / steps, steps).map((time) => roundHalfEven(time) - 1);
  }
}

/** `spacedTimes`, or a refusal if they repeat or leave the table. */
export function checkedTimes(config: Config, steps: number, spacing?: Spacing): number[] {
  const { num_train_timesteps: size, timestep_spacing: name, steps_offset: offset } = config;
  const times = spacedTimes(config, steps, spacing);
  const bad = times.findIndex((time, i) => time < 0 || time >= size || time === times[i - 1]);
  if (bad < 0) return times;
  const extra = name === "leading" && offset !== 0 ? ` and a "steps_offset" of ${offset}` : "";
  const clip = (spacing?.usable ?? size) < size ? ` "lambda_min_clipped" leaves ${spacing?.usable} of them.` : "";
  const fault = times[bad] === times[bad - 1] ? "twice" : "outside the table";
  return refuse(
    `${steps} steps with "${name}" spacing${extra} visit timestep ${times[bad]} ${fault}. The table has timesteps ` +
      `0 to ${size - 1}.${clip} Take fewer "steps", or another "timestep_spacing".`,
  );
}
