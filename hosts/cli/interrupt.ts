import { readFileSync } from "node:fs";
import process from "node:process";

/** The reason that a run stops with on Ctrl-C or a termination signal. */
export class Interrupted extends Error {
  /** The exit status that a shell expects for the signal. */
  readonly status: number;

  constructor(status: number) {
    super("Interrupted.");
    this.status = status;
  }
}

/** Whether the process was told to outlive its terminal, as by `nohup`. Only Linux shows it, and Node forgets it. */
function ignoresHangUp(): boolean {
  try {
    // The mask is hexadecimal, and SIGHUP is its lowest bit.
    return /^SigIgn:\s*\w*[13579bdf]$/m.test(readFileSync("/proc/self/status", "latin1"));
  } catch {
    return false;
  }
}

/** The signals that stop a run, with their exit statuses. */
function stopSignals(): Record<string, number> {
  const signals: Record<string, number> = { SIGINT: 130, SIGTERM: 143 };
  // On Windows, Deno may refuse a listener for SIGHUP. Node raises it there when the console closes.
  if (process.platform === "win32" && process.versions.deno) return signals;
  if (!ignoresHangUp()) return { ...signals, SIGHUP: 129 };
  // Deno stops ignoring SIGHUP once it listens for any signal, so it needs a listener that does nothing.
  process.on("SIGHUP", () => {});
  return signals;
}

/** Runs `work` with a signal that Ctrl-C, SIGTERM or SIGHUP aborts. A second one ends the process at once. */
export async function interruptible<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  const controller = new AbortController();
  const listeners = Object.entries(stopSignals()).map(([name, status]) => {
    const listener = (): void =>
      controller.signal.aborted ? process.exit(status) : controller.abort(new Interrupted(status));
    process.on(name, listener);
    return () => process.off(name, listener);
  });
  try {
    return await work(controller.signal);
  } finally {
    for (const remove of listeners) remove();
  }
}
