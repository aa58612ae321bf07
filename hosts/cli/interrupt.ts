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

/** Runs `work` with a signal that Ctrl-C or SIGTERM aborts. A second one ends the process at once. */
export async function interruptible<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  const controller = new AbortController();
  const listeners = Object.entries({ SIGINT: 130, SIGTERM: 143 }).map(([name, status]) => {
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
