import * as z from "zod/mini";
import { defaulted, definePlugin, number, ouLevel, ouTime, type PluginFactory } from "../../plugin.ts";

/** The options of {@link vp}. */
export interface VpOptions {
  /** The noise rate at t = 0. Default 0.1. */
  readonly betaMin?: number;
  /** The noise rate at t = 1. Default 20. */
  readonly betaMax?: number;
  /** The model is told t times this. Default 1. */
  readonly timeScale?: number;
}

/**
 * The variance-preserving process of Song et al. (2021), for t from 0 to 1 with a noise rate that is linear in t:
 * alpha = exp(-betaMin t / 2 - (betaMax - betaMin) t^2 / 4).
 */
export const vp: PluginFactory<"process", VpOptions> = definePlugin({
  role: "process",
  type: "vp",
  summary: "Variance preserving, with a linear noise rate for t from 0 to 1",
  options: z.strictObject({
    betaMin: defaulted(number({ above: 0 }), 0.1, "The noise rate at t = 0"),
    betaMax: defaulted(number({ above: 0 }), 20, "The noise rate at t = 1"),
    timeScale: defaulted(number({ above: 0 }), 1, "The model is told t times this"),
  }).check(z.refine(({ betaMin, betaMax }) => betaMin <= betaMax, '"betaMax" must be at least "betaMin"')),
  create({ betaMin, betaMax, timeScale }) {
    const rise = betaMax - betaMin;
    const levelAt = (time: number): number => ouLevel(time / timeScale * (betaMin / 2 + rise * time / timeScale / 4));
    return {
      levelAt,
      // The root of the quadratic, in the form that does not cancel near t = 0.
      timeAt: (level) => timeScale * 4 * ouTime(level) / (betaMin + Math.sqrt(betaMin ** 2 + 4 * rise * ouTime(level))),
      times: { min: 0, max: timeScale },
      range: { min: levelAt(timeScale / 1000), max: levelAt(timeScale) },
    };
  },
});
