/** What the experiments share: the paper's grid, and plugins that exist only to measure with. */
import * as z from "zod";
import type { Contracts } from "../../core/plugin.ts";
import { definePlugin, type Plugin, type Role, windows } from "../../mod.ts";

/** The deviation of the Gaussian target, and of each mode of the other. */
export const DEVIATION = 0.5;

/** The Lipschitz constant of both targets' scores, at every level. */
export const LIPSCHITZ = 1 / DEVIATION ** 2;

/** The theorems' first time T. Both targets have a second moment below d. */
export function startTime(d: number, accuracy: number): number {
  return Math.log(d / accuracy ** 2);
}

/** The theorems' grid from T to delta, with this many steps in each window of length 1 / L. */
export function paperGrid(d: number, accuracy: number, stepsPerWindow: number): Plugin<"scheduler"> {
  return windows({
    start: startTime(d, accuracy),
    stop: accuracy ** 2 / (LIPSCHITZ ** 2 * d),
    length: 1 / LIPSCHITZ,
    step: 1 / (LIPSCHITZ * stepsPerWindow),
  });
}

/** A plugin with no options. */
export function instrument<R extends Role>(role: R, type: string, contract: Contracts[R]): Plugin<R> {
  return definePlugin({ role, type, summary: type, options: z.strictObject({}), create: () => contract })();
}
