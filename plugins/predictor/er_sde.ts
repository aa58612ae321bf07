import {
  alphaAt,
  type Batch,
  definePlugin,
  type Level,
  type NoOptions,
  type PluginFactory,
  sigmaAt,
  stepwise,
  type Term,
} from "../../plugin.ts";
import { keepingTerms } from "./ddim.ts";

/** The last estimate, its level, and its slope from the estimate at the level before that. */
interface History {
  readonly level: Level;
  readonly denoised: Batch;
  readonly chord?: { readonly start: Level; readonly slope: Batch };
}

/** The midpoints that an integral over a step is summed at. */
const POINTS = 64;

/** The share of the old noise that is kept between two levels, for the paper's scale r (e^(r^0.3) + 10). */
function keptBetween(from: Level, to: Level): number {
  const logScale = (level: Level): number => level ** 0.3 + Math.log1p(10 * Math.exp(-(level ** 0.3)));
  return Math.exp(logScale(to) - logScale(from));
}

/** The weights in the new state of the estimate's first and second derivative in the level. */
function derivativeWeights(from: Level, to: Level): [number, number] {
  const cell = Math.log(from / to) / POINTS;
  let [first, second] = [0, 0];
  for (let i = 0; i < POINTS; i++) {
    const level = to * Math.exp((i + 0.5) * cell);
    const part = alphaAt(to) * cell * (to * keptBetween(level, to) - level);
    first += part;
    second += part * (level - from);
  }
  return [first, second];
}

/**
 * ER-SDE-Solver-3 (Cui et al., 2023), ComfyUI's `er_sde`: solves a reverse SDE that renews less of the noise than DDPM's
 * does, with the first two derivatives of the denoised estimate taken from earlier steps.
 *
 * Order 2 in law, one evaluation per step. Choose it for fresh noise at 20 to 50 steps. History starts afresh in each
 * window. ComfyUI sums the weights' integrals more coarsely, which moves a sample by a few parts in a thousand.
 */
export const erSde: PluginFactory<"predictor", NoOptions> = definePlugin({
  role: "predictor",
  type: "er-sde",
  summary: "ER-SDE-Solver-3, multistep with a little fresh noise; order 2 at one evaluation per step",
  create: () =>
    stepwise<History>({
      order: 2,
      stochastic: true,
      cost: 1,
      *step({ denoise, noise, sum }, { x, from, to, index, memory }) {
        const denoised = yield* denoise(x, from);
        if (to === 0) return denoised;
        const kept = keptBetween(from, to);
        const terms: Term[] = keepingTerms(x, denoised, from, to, kept);
        terms.push([sigmaAt(to) * Math.sqrt(1 - kept * kept), noise("diffusion", index)]);
        if (from === Infinity) return sum(...terms);
        if (!memory) return { x: sum(...terms), memory: { level: from, denoised } };

        const [first, second] = derivativeWeights(from, to);
        const slope = sum([1 / (from - memory.level), sum([1, denoised], [-1, memory.denoised])]);
        terms.push([first, slope]);
        if (memory.chord) {
          const bend = 2 * second / (from - memory.chord.start);
          terms.push([bend, slope], [-bend, memory.chord.slope]);
        }
        return { x: sum(...terms), memory: { level: from, denoised, chord: { start: memory.level, slope } } };
      },
    }),
});
