/// <reference lib="dom" />
import { useEffect, useRef, useState } from "preact/hooks";
import type { Job, Message, Outcome } from "../messages.ts";

/** Long enough that typing "100" does not also run 1 and 10. */
const SETTLE_MS = 250;

/** The state of the latest job. */
interface Comparison {
  readonly phase: "running" | "done" | "stopped";
  readonly fraction: number;
  /** Those of the last job that ended, so that the pictures stay while the next one runs. */
  readonly outcomes: readonly Outcome[];
  readonly failure?: string;
}

/** A worker from a URL obeys only its own response's headers. One from a blob inherits the page's security policy. */
const WORKER = URL.createObjectURL(
  new Blob([`import ${JSON.stringify(new URL("worker.js", import.meta.url))};`], { type: "text/javascript" }),
);

/** Runs `job` in a worker whenever it changes, or is started again. */
export function useComparison(job: Job): Comparison & { start(): void; stop(): void } {
  const [state, setState] = useState<Comparison>({ phase: "running", fraction: 0, outcomes: [] });
  const [attempt, setAttempt] = useState(0);
  const idle = useRef<Worker | undefined>(undefined);
  const cancel = useRef(() => {});

  useEffect(() => {
    const worker = idle.current ?? new Worker(WORKER, { type: "module" });
    const outcomes: Outcome[] = [];
    idle.current = worker;
    setState(({ outcomes }) => ({ phase: "running", fraction: 0, outcomes }));
    worker.onmessage = ({ data }: MessageEvent<Message>) => {
      if (data.type === "progress") setState((old) => ({ ...old, fraction: data.fraction }));
      else if (data.type === "outcome") outcomes[data.side] = data.outcome;
      else {
        idle.current = worker;
        setState({ phase: "done", fraction: 1, outcomes, failure: data.failure });
      }
    };
    const timer = setTimeout(() => {
      idle.current = undefined;
      worker.postMessage(job);
    }, SETTLE_MS);
    cancel.current = () => {
      clearTimeout(timer);
      if (idle.current === worker) return;
      // Ending the worker stops even a model that is in the middle of a long call.
      worker.onmessage = null;
      worker.terminate();
    };
    worker.onerror = ({ message = "its script did not load" }) => {
      idle.current = undefined;
      cancel.current();
      setState({ phase: "done", fraction: 1, outcomes: [], failure: `The worker failed: ${message}.` });
    };
    return cancel.current;
  }, [job, attempt]);

  return {
    ...state,
    start: () => setAttempt(attempt + 1),
    stop(): void {
      cancel.current();
      setState({ phase: "stopped", fraction: 0, outcomes: [] });
    },
  };
}
