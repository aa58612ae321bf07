/** The bounded queue in front of the runs. */
import { countOf } from "../../core/limits.ts";
import type { HandlerLimits } from "./options.ts";
import { Refusal, tryLater } from "./refusal.ts";

/** A request's place, from its arrival until the last of its response has been taken. */
export interface Ticket {
  /** Aborted, with a `Refusal`, when the client leaves, the time is up or the server stops. */
  readonly signal: AbortSignal;
  /** Settles once the place is free again. */
  readonly left: Promise<void>;
  /** Set by a response that is still being sent, which then calls `leave` itself. */
  held: boolean;
  /** Waits for one of the runs. */
  turn(): Promise<void>;
  /** Says that the client has gone. */
  abandon(): void;
  /** Frees the place and the run. It may be called more than once. */
  leave(): void;
}

/** Who is running and who is waiting. */
interface Admission {
  /** A place for a request, or a thrown `Refusal`. */
  enter(client: AbortSignal): Ticket;
  /** Admits no one new, and stops those who have not left after `graceSeconds`. */
  close(graceSeconds: number): Promise<void>;
  /** The present load. */
  load(): { readonly open: boolean; readonly running: number; readonly waiting: number };
}

/** How long past its time limit a request may take to stop before its place is taken from it. */
const OVERDUE_MS = 5000;

const STOPPING = "The server is shutting down.";

/** Admits requests first come, first served. */
export function createAdmission(
  { runs, queue, seconds }: Pick<HandlerLimits, "runs" | "queue" | "seconds">,
): Admission {
  const present = new Map<Ticket, { readonly controller: AbortController; readonly overdue: number }>();
  const running = new Set<Ticket>();
  // Turns are handed over by promise, which workerd resumes in the context of the request that waits.
  const waiting = new Map<Ticket, () => void>();
  let open = true;

  function advance(): void {
    for (const [ticket, begin] of waiting) {
      if (running.size >= runs) return;
      waiting.delete(ticket);
      running.add(ticket);
      begin();
    }
  }

  function remove(ticket: Ticket): void {
    for (const group of [present, running, waiting]) group.delete(ticket);
    advance();
  }

  function enter(client: AbortSignal): Ticket {
    // An edge runtime may drop a request with its timers, and let none of its code run again.
    for (const [earlier, { overdue }] of present) if (performance.now() > overdue) remove(earlier);
    if (!open) throw tryLater(503, STOPPING);
    if (present.size >= runs + queue) {
      throw tryLater(429, `The queue of ${countOf(queue, "request")} is full. Try again shortly.`);
    }
    const controller = new AbortController();
    const { signal } = controller;
    const abandon = (): void => controller.abort(new Refusal(499, "The client closed the connection."));
    const timer = setTimeout(() => {
      const late = `The request is past the limit of ${seconds} s`;
      controller.abort(
        waiting.has(ticket)
          ? tryLater(503, `${late}, and is still in the queue.`)
          : new Refusal(running.has(ticket) ? 504 : 408, `${late}. Ask for less at a time.`),
      );
    }, 1000 * seconds);
    let settle: () => void;
    const ticket: Ticket = {
      signal,
      abandon,
      held: false,
      left: new Promise((resolve) => settle = resolve),
      turn: () =>
        new Promise((resolve, reject) => {
          signal.throwIfAborted();
          signal.addEventListener("abort", () => reject(signal.reason), { once: true });
          waiting.set(ticket, resolve);
          advance();
        }),
      leave(): void {
        clearTimeout(timer);
        client.removeEventListener("abort", abandon);
        remove(ticket);
        settle();
      },
    };
    present.set(ticket, { controller, overdue: performance.now() + 1000 * seconds + OVERDUE_MS });
    if (client.aborted) abandon();
    else client.addEventListener("abort", abandon);
    return ticket;
  }

  return {
    enter,
    load: () => ({ open, running: running.size, waiting: present.size - running.size }),
    async close(graceSeconds): Promise<void> {
      open = false;
      const stopAll = (): void => present.forEach(({ controller }) => controller.abort(tryLater(503, STOPPING)));
      const timer = setTimeout(stopAll, 1000 * Math.min(graceSeconds, seconds));
      await Promise.all([...present.keys()].map(({ left }) => left));
      clearTimeout(timer);
    },
  };
}
