/** The ways of spreading sigmas between two ends, and of shifting a flow model's times. */
import { type Config, type Key, refuse } from "./config.ts";
import { linspace } from "./numpy.ts";

/** `steps` sigmas from `max` down to `min`. */
type Ramp = (max: number, min: number, steps: number) => number[];

/** Even in sigma^(1 / rho) (Karras et al., 2022). */
export function karrasRamp(rho: number): Ramp {
  return (max, min, steps) => {
    const [top, bottom] = [max ** (1 / rho), min ** (1 / rho)];
    return linspace(0, 1, steps).map((share) => (top + share * (bottom - top)) ** rho);
  };
}

/** Even in log sigma. */
export const exponentialRamp: Ramp = (max, min, steps) => linspace(Math.log(max), Math.log(min), steps).map(Math.exp);

/** Both parameters of the beta distribution in Lee et al. (2024). */
const SHAPE = 0.6;

/** The integral of (t (1 - t))^(SHAPE - 1) from 0 to x, over x^SHAPE. The series is quick up to x = 1/2. */
function betaSeries(x: number): number {
  let total = 0;
  for (let n = 0, term = 1; term > 1e-17; n++, term *= x * (n - SHAPE) / n) total += term / (n + SHAPE);
  return total;
}

function betaQuantile(p: number): number {
  if (p > 0.5) return 1 - betaQuantile(1 - p);
  const mass = 2 * p * 0.5 ** SHAPE * betaSeries(0.5);
  // The series changes slowly, so this iteration gains more than a bit in each pass.
  let x = 0;
  for (let pass = 0; pass < 36; pass++) x = Math.min(0.5, (mass / betaSeries(x)) ** (1 / SHAPE));
  return x;
}

const betaRamp: Ramp = (max, min, steps) =>
  linspace(0, 1, steps).map((share) => min + betaQuantile(1 - share) * (max - min));

const RAMPS = [
  ["use_karras_sigmas", karrasRamp(7)],
  ["use_exponential_sigmas", exponentialRamp],
  ["use_beta_sigmas", betaRamp],
] as const;

/** The keys that `rampOf` reads. A class honours `sigma_min` and `sigma_max` here even if it does not declare them. */
export const RAMP_KEYS: readonly Key[] = [...RAMPS.map(([key]) => key), "sigma_min", "sigma_max"];

/** The ramp that a config turns on, if any, with its key. The config's own ends replace those that it is given. */
export function rampOf(config: Config): { readonly key: Key; readonly spread: Ramp } | undefined {
  const chosen = RAMPS.filter(([key]) => config[key]);
  if (chosen.length > 1) refuse(`"${chosen[0][0]}" and "${chosen[1][0]}" are both true. Keep one.`);
  if (chosen.length === 0) return undefined;
  const [[key, ramp]] = chosen;
  return { key, spread: (max, min, steps) => ramp(config.sigma_max ?? max, config.sigma_min ?? min, steps) };
}

/** Multiplies the level of a flow time by `factor` (Esser et al., 2024). */
export function shiftTime(time: number, factor: number): number {
  return time === 1 ? 1 : factor * time / (1 + (factor - 1) * time);
}

/** Flow times after the static shift `fixed` or the dynamic one, and after the stretch to `shift_terminal`. */
export function shiftedTimes(config: Config, times: readonly number[], fixed: number, mu?: number): number[] {
  let factor = fixed;
  if (config.use_dynamic_shifting) {
    if (mu === undefined) {
      refuse(
        '"use_dynamic_shifting" is true, so the preset needs "mu". Pipelines take it from the image\'s tokens, on the ' +
          'line from "base_shift" at "base_image_seq_len" to "max_shift" at "max_image_seq_len".',
      );
    }
    factor = config.time_shift_type === "linear" ? mu : Math.exp(mu);
    if (!(factor > 0 && factor < 1e9)) refuse(`"mu" of ${mu} makes a shift of ${factor}. It is usually from 0.5 to 3.`);
  }
  // The two forms agree but for the last bit, which decides whether a terminal of 0.1 is timestep 100 or 99.
  const shifted = times.map((time) =>
    config.use_dynamic_shifting ? factor / (factor + (1 / time - 1)) : shiftTime(time, factor)
  );
  const last = shifted[shifted.length - 1];
  const { shift_terminal: terminal } = config;
  return terminal && last < 1 ? shifted.map((time) => 1 - (1 - time) / ((1 - last) / (1 - terminal))) : shifted;
}
