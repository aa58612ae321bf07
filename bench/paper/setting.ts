/** What the experiments share: the paper's grid, and plugins that exist only to measure with. */
import * as z from "zod";
import type { Contracts } from "../../core/plugin.ts";
import { definePlugin, type Level, type Plugin, type Role, windows } from "../../mod.ts";

/** The three quantities that the theorems' costs are stated in. */
export interface Setting {
  /** The dimension. */
  readonly d: number;
  /** The distance to reach. */
  readonly accuracy: number;
  /** The Lipschitz constant of the target's score, at every level. Each mode has a variance of 1 / L. */
  readonly L: number;
}

/** The theorems' first time T. The targets have a second moment below d. */
export function startTime({ d, accuracy }: Setting): number {
  return Math.log(d / accuracy ** 2);
}

/** The theorems' grid from T to delta, with this many steps in each window of length 1 / L. */
export function paperGrid(setting: Setting, stepsPerWindow: number): Plugin<"scheduler"> {
  const { d, accuracy, L } = setting;
  return windows({
    start: startTime(setting),
    stop: accuracy ** 2 / (L ** 2 * d),
    length: 1 / L,
    step: 1 / (L * stepsPerWindow),
  });
}

/** The variance of the normalised state at a level, within one mode. */
export function varianceAt(L: number, level: Level): number {
  return 1 - (1 - 1 / L) / (1 + level * level);
}

/** A plugin with no options. */
export function instrument<R extends Role>(role: R, type: string, contract: Contracts[R]): Plugin<R> {
  return definePlugin({ role, type, summary: type, options: z.strictObject({}), create: () => contract })();
}
