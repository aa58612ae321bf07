import process from "node:process";
import { formatSeconds } from "./text.ts";

/** Shows progress on standard error. */
interface ProgressBar {
  /** `fraction` is from 0 to 1. */
  update(fraction: number): void;
  /** Removes the bar, so that what follows starts on a clean line. */
  clear(): void;
}

const CELLS = 30;

/** A bar with the time left. A terminal gets one line, redrawn; a log gets a line every two seconds or more. */
export function progressBar(): ProgressBar {
  const terminal = process.stderr.isTTY;
  let origin: { readonly time: number; readonly fraction: number } | undefined;
  let shown = performance.now();
  let drawn = false;
  return {
    update(fraction): void {
      const now = performance.now();
      // The rate is taken from the first update on, so that loading, or work done by an earlier run, does not skew it.
      origin ??= { time: now, fraction };
      if (now - shown < (terminal ? 100 : Math.max(2000, (now - origin.time) / 20))) return;
      shown = now;
      const left = (now - origin.time) / 1000 * (1 - fraction) / (fraction - origin.fraction);
      const bar = "#".repeat(Math.round(fraction * CELLS)).padEnd(CELLS, ".");
      const line = `[${bar}] ${Math.floor(fraction * 100)}%${
        Number.isFinite(left) ? `, ${formatSeconds(left)} left` : ""
      }`;
      process.stderr.write(terminal ? `\r\x1b[K${line}` : `${line}\n`);
      drawn = terminal;
    },
    clear(): void {
      if (drawn) process.stderr.write("\r\x1b[K");
      drawn = false;
    },
  };
}
