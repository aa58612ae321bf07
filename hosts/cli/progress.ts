import process from "node:process";
import { type DownloadProgress, formatBytes } from "../hub/settings.ts";
import { formatSeconds, printable } from "./text.ts";

/** Shows progress on standard error. */
export interface ProgressBar {
  /** `fraction` is from 0 to 1, and `status` says what is going on. */
  update(fraction: number, status?: string): void;
  /** Removes the bar, so that what follows starts on a clean line. */
  clear(): void;
}

const CELLS = 30;

/** A download that is quicker than a glance gets no bar. */
const SMALL_DOWNLOAD_BYTES = 2 ** 16;

/** A bar with the time left. A terminal gets one line, redrawn; a log gets a line every two seconds or more. */
export function progressBar(): ProgressBar {
  const { isTTY: terminal, columns } = process.stderr;
  const kindsSeen = new Set<string | undefined>([undefined]);
  let origin: { readonly time: number; readonly fraction: number } | undefined;
  let shown = performance.now();
  let drawn = false;
  return {
    update(fraction, status): void {
      const now = performance.now();
      // The rate is taken from the first update on, so that loading, or work done by an earlier run, does not skew it.
      origin ??= { time: now, fraction };
      // A new kind of status is shown at once, since a long silence may follow it.
      const isNews = kindsSeen.size < kindsSeen.add(status?.replace(/\d.*/s, "")).size;
      if (!isNews && now - shown < (terminal ? 100 : Math.max(2000, (now - origin.time) / 20))) return;
      shown = now;
      const left = (now - origin.time) / 1000 * (1 - fraction) / (fraction - origin.fraction);
      const line = [
        `[${"#".repeat(Math.round(fraction * CELLS)).padEnd(CELLS, ".")}] ${Math.floor(fraction * 100)}%`,
        ...status ? [printable(status.replaceAll("\n", " "))] : [],
        ...Number.isFinite(left) && !isNews ? [`${formatSeconds(left)} left`] : [],
      ].join(", ");
      // A line that wraps cannot be redrawn.
      process.stderr.write(terminal ? `\r\x1b[K${line.slice(0, (columns || 80) - 1)}` : `${line}\n`);
      drawn = terminal;
    },
    clear(): void {
      if (drawn) process.stderr.write("\r\x1b[K");
      drawn = false;
    },
  };
}

/** A bar for each download in turn. */
export function downloadBar(): { update(progress: DownloadProgress): void; clear(): void } {
  let bar: ProgressBar | undefined;
  const clear = (): void => {
    bar?.clear();
    bar = undefined;
  };
  return {
    clear,
    update({ bytes, totalBytes }): void {
      if (totalBytes < SMALL_DOWNLOAD_BYTES) return;
      (bar ??= progressBar()).update(bytes / totalBytes, `downloading ${formatBytes(totalBytes)}`);
      if (bytes === totalBytes) clear();
    },
  };
}
