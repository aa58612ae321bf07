/** The checks of the two roles that decide a run's levels. */
import { InputError } from "../core/errors.ts";
import type { Plugin } from "../core/plugin.ts";
import { checkGrid } from "../core/run/grid.ts";
import { discrete } from "../plugins/process/discrete.ts";
import { flow } from "../plugins/process/flow.ts";
import { ou } from "../plugins/process/ou.ts";
import { brief, type Check, type CheckOptions, expect } from "./check.ts";

/** The checks of a process. */
export function processChecks(process: Plugin<"process">): Check[] {
  const { times, range } = process;
  const [clean, noisy] = [times.min, times.max].sort((a, b) => process.levelAt(a) - process.levelAt(b));
  const probes = Array.from({ length: 199 }, (_, i) => clean + (noisy - clean) * (i + 1) / 200);
  return [{
    name: "levels",
    advice: "`levelAt`. It gives noise over signal, b / a, and rises with time or falls with it throughout.",
    run(): string {
      const levels = probes.map((time) => process.levelAt(time));
      const bad = levels.findIndex((level, i) => !(level > (levels[i - 1] ?? 0) && level < Infinity));
      expect(bad < 0, `the level at time ${probes[bad]} is ${levels[bad]}, after ${levels[bad - 1] ?? 0}`);
      return `rise from ${brief(levels[0])} to ${brief(levels[levels.length - 1])}`;
    },
  }, {
    name: "inverse",
    advice: "`timeAt`, which must undo `levelAt`.",
    run(): string {
      const back = (time: number): number => process.timeAt(process.levelAt(time));
      const bad = probes.find((time) => !(Math.abs(back(time) - time) <= 1e-8 * (times.max - times.min)));
      expect(bad === undefined, `time ${bad} comes back as ${back(bad ?? 0)}`);
      return "times come back";
    },
  }, {
    name: "range",
    advice: "`range`, which holds finite levels that the process has, and `scaleAt`, which is sqrt(a^2 + b^2).",
    run(): string {
      const [lowest, highest] = [process.levelAt(clean), process.levelAt(noisy)];
      const finding = `${brief(range.min)} to ${brief(range.max)}`;
      const inside = range.min >= lowest * (1 - 1e-9) && range.max <= highest * (1 + 1e-9);
      expect(
        inside && range.min > 0 && range.min < range.max && range.max < Infinity,
        `${finding}, but the times span ${brief(lowest)} to ${brief(highest)}`,
      );
      for (const level of [0, range.min, range.max]) {
        const scale = process.scaleAt?.(level) ?? 1;
        expect(scale > 0 && scale < Infinity, `the scale at sigma ${level} is ${scale}`);
      }
      return finding;
    },
  }];
}

/** The checks of a scheduler. */
export function schedulerChecks(scheduler: Plugin<"scheduler">, options: CheckOptions): Check[] {
  const processes = options.with?.process ? [options.with.process] : [ou(), flow(), discrete()];
  return [{
    name: "grid",
    advice:
      "the levels, which fall strictly and number one more than the steps, and the windows, which add up to them.",
    run(): string {
      const sound: string[] = [];
      let refusal: InputError | undefined;
      for (const process of processes) {
        const setting = { process, range: process.range };
        let grid;
        try {
          grid = scheduler.grid(setting);
        } catch (error) {
          // A scheduler may refuse a process that it does not suit.
          if (!(error instanceof InputError)) throw error;
          refusal = error;
          continue;
        }
        checkGrid(grid);
        const [steps, asked] = [grid.levels.length - 1, scheduler.options.steps];
        expect(asked === undefined || asked === steps, `${asked} steps are asked for, but the grid has ${steps}`);
        expect(scheduler.grid(setting).levels.join() === grid.levels.join(), "a second call gives another grid");
        sound.push(process.type);
      }
      if (sound.length === 0) throw refusal;
      return `sound under ${sound.join(", ")}`;
    },
  }];
}
