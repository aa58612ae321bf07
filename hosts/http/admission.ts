/** The bounded queue in front of the runs. */
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import * as Semaphore from "effect/Semaphore";
import { countOf } from "../../core/limits.ts";
import { toPromise, until } from "../../core/run/bridges.ts";
import type { Limits } from "./options.ts";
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
export interface Admission {
  /** A place for a request, or a thrown `Refusal`. */
  enter(client: AbortSignal): Ticket;
  /** Admits no one new, and stops those who have not left after `graceSeconds`. */
  close(graceSeconds: number): Promise<void>;
  /** The present load. */
  load(): { readonly open: boolean; readonly running: number; readonly waiting: number };
}

/** What is known of an admitted request. Its scope holds its timer and, once it runs, its permit. */
interface Place {
  stage: "arriving" | "waiting" | "running";
  readonly scope: Scope.Closeable;
  readonly controller: AbortController;
  readonly overdue: number;
}

/** How long past its time limit a request may take to stop before its place is taken from it. */
const OVERDUE_MS = 5000;

const STOPPING = "The server is shutting down.";

function tooLate({ stage }: Place, seconds: number): Refusal {
  const late = `The request is past the limit of ${seconds} s`;
  if (stage === "waiting") return tryLater(503, `${late}, and is still in the queue.`);
  return new Refusal(stage === "running" ? 504 : 408, `${late}. Ask for less at a time.`);
}

/** Admits requests first come, first served. */
export function createAdmission(
  { runs, queue, seconds }: Pick<Limits, "runs" | "queue" | "seconds">,
): Admission {
  const places = new Map<Ticket, Place>();
  const permits = Semaphore.makeUnsafe(runs);
  let open = true;

  // The permit is passed on at once. A timer would be dropped by workerd with the request that ends here.
  const free = ({ scope }: Place, ticket: Ticket): unknown =>
    places.delete(ticket) && Effect.runSync(Scope.close(scope, Exit.void));

  function enter(client: AbortSignal): Ticket {
    // An edge runtime may drop a request with its timers, and let none of its code run again.
    places.forEach((place, earlier) => performance.now() > place.overdue && free(place, earlier));
    if (!open) throw tryLater(503, STOPPING);
    if (places.size >= runs + queue) {
      throw tryLater(429, `The queue of ${countOf(queue, "request")} is full. Try again shortly.`);
    }
    const [scope, controller] = [Scope.makeUnsafe(), new AbortController()];
    const { signal } = controller;
    const place: Place = {
      stage: "arriving",
      scope,
      controller,
      overdue: performance.now() + 1000 * seconds + OVERDUE_MS,
    };
    const expire = Effect.delay(Effect.sync(() => controller.abort(tooLate(place, seconds))), 1000 * seconds);
    Effect.runSync(Effect.forkIn(expire, scope, { startImmediately: true }));
    let settle: () => void;
    const ticket: Ticket = {
      signal,
      held: false,
      left: new Promise((resolve) => settle = resolve),
      abandon: () => controller.abort(new Refusal(499, "The client closed the connection.")),
      async turn(): Promise<void> {
        place.stage = "waiting";
        await toPromise(until(Scope.provide(permits.takeScoped(1), scope), signal), signal);
        place.stage = "running";
      },
      leave(): void {
        client.removeEventListener("abort", ticket.abandon);
        free(place, ticket);
        settle();
      },
    };
    places.set(ticket, place);
    if (client.aborted) ticket.abandon();
    else client.addEventListener("abort", ticket.abandon);
    return ticket;
  }

  return {
    enter,
    load() {
      const running = [...places.values()].filter(({ stage }) => stage === "running").length;
      return { open, running, waiting: places.size - running };
    },
    async close(graceSeconds): Promise<void> {
      open = false;
      const allLeft = Promise.all([...places.keys()].map(({ left }) => left));
      await Effect.runPromise(
        Effect.timeoutOption(Effect.promise(() => allLeft), 1000 * Math.min(graceSeconds, seconds)),
      );
      places.forEach(({ controller }) => controller.abort(tryLater(503, STOPPING)));
      await allLeft;
    },
  };
}
