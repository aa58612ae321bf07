/** Which failures of a request pass, and how long they are waited out. */
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";

const FIRST_DELAY_MS = 200;
/** The longest pause while retries are counted, and while a server is waited for. */
const LONGEST_DELAY_MS = { counted: 10_000, waiting: 2000 };
/** A server that asks for a longer pause is not waited for. */
const LONGEST_PAUSE_MS = 120_000;
const PASSING_STATUSES = [408, 429, 502, 503, 504];

/** How MLServer, Triton and KServe say that they know a model, and that it cannot answer yet. */
const LOADING = /\bnot (yet )?ready\b|not at ready state|no available versions|\b(is|still) loading\b/i;
/** How they say that they do not know it. */
export const UNKNOWN: RegExp =
  /unknown model|model \S+ (with version \S+ )?not found|model with name \S+ does not exist/i;

/** Why one attempt failed. It keeps no cause, since a runtime's errors may quote the request's headers. */
export class Failure {
  constructor(
    readonly reason: string,
    /**
     * `final` is not tried again, and `slow` only `retries` times. A server that is `busy` is also waited for, and so is
     * one that is `absent`, if it was there before.
     */
    readonly kind: "final" | "slow" | "busy" | "absent" = "final",
    readonly status?: number,
    /** The least pause before another attempt. */
    readonly pauseMs: number = 0,
  ) {}
}

/** `Retry-After` holds seconds or a date. */
function pauseOf(headers: Headers): number {
  const text = headers.get("Retry-After") ?? "";
  const pause = /^\d+(\.\d+)?$/.test(text) ? 1000 * Number(text) : Date.parse(text) - Date.now();
  return pause > 0 ? pause : 0;
}

/** The failure that an error status stands for. */
export function failureOf({ status, headers }: Response, reason: string): Failure {
  if (!PASSING_STATUSES.includes(status) && !LOADING.test(reason)) return new Failure(reason, "final", status);
  const pause = pauseOf(headers);
  return pause <= LONGEST_PAUSE_MS
    ? new Failure(reason, "busy", status, pause)
    : new Failure(`${reason} It asks for a pause of ${Math.round(pause / 1000)} s, which is too long to wait.`);
}

/** How long to keep trying. */
export interface Patience {
  readonly retries: number;
  /** The seconds for which a server that is busy or absent is waited for. */
  readonly wait: number;
  /** Whether an absent server is one that may come back, and not a wrong address. */
  readonly expected: boolean;
  /** Called before each pause. */
  onWait?(seconds: number, reason: string): void;
}

/** Repeats an attempt while its failure may pass. The last failure says how long that went on. */
export function persist<Result>(
  attempt: Effect.Effect<Result, Failure>,
  { retries, wait, expected, onWait }: Patience,
): Effect.Effect<Result, Failure> {
  const longest = LONGEST_DELAY_MS[wait > 0 ? "waiting" : "counted"];
  const backoff = Schedule.exponential(FIRST_DELAY_MS).pipe(
    Schedule.jittered,
    Schedule.setInputType<Failure>(),
    Schedule.modifyDelay(({ input, duration }) =>
      Effect.succeed(Math.max(input.pauseMs, Math.min(Duration.toMillis(duration), longest)))
    ),
  );
  return Effect.suspend(() => {
    let [failures, since, seconds] = [0, 0, 0];
    const isAwaited = ({ kind }: Failure): boolean => wait > 0 && (kind === "busy" || (kind === "absent" && expected));
    const goesOn = (failure: Failure): boolean => {
      if (failures++ === 0) since = Date.now();
      seconds = (Date.now() - since) / 1000;
      const again = failure.kind !== "final" && (failures <= retries || (isAwaited(failure) && seconds < wait));
      if (again) onWait?.(seconds, failure.reason);
      return again;
    };
    return Effect.mapError(Effect.retry(attempt, { schedule: backoff, while: goesOn }), (failure) => {
      if (failure.kind === "final" || failures < 2) return failure;
      const after = isAwaited(failure) ? `a "wait" of ${Math.round(seconds)} s` : `${failures} attempts`;
      return new Failure(`after ${after}, ${failure.reason}`, failure.kind, failure.status);
    });
  });
}
