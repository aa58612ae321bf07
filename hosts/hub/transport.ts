/** Requests to the hub: redirects, the token, time-outs, and bodies that go on after a break. */
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { InputError, isHalfstepError, messageOf, ModelError } from "../../core/errors.ts";
import { toPromise, until } from "../../core/run/bridges.ts";
import type { HubSettings } from "./settings.ts";

const MAX_REDIRECTS = 8;
const RETRIES = 4;
const FIRST_PAUSE_MS = 200;

/** A page cannot look at a redirect. Its browser follows it, and drops the token when the origin changes. */
const HIDES_REDIRECTS = ("document" in globalThis || "importScripts" in globalThis) && !("Deno" in globalThis);

/** A page cannot set Accept-Encoding, but its browser asks for no compression when it asks for a range. */
const HEAD: RequestInit = { method: "HEAD", headers: HIDES_REDIRECTS ? { Range: "bytes=0-" } : {} };

/** The way to one hub. A `ModelError` from it says, after a colon, why the hub could not be reached. */
export interface Transport {
  /** The hub's address, with no slash at its end. */
  readonly endpoint: string;
  /** Every reply to a HEAD request, up to the first that is no redirect or is `enough`. */
  head(url: string, enough: (reply: Response) => boolean): Promise<Response[]>;
  /** The bytes of a file from `start` up to `end`. `refusal` words a reply that has none. */
  bytes(
    file: { readonly url: string; readonly size: number },
    start: number,
    end: number,
    refusal: (reply: Response) => Error,
  ): AsyncGenerator<Uint8Array>;
}

function reasonOf(error: unknown): string {
  const { cause } = error as Error;
  return cause ? reasonOf(cause) : messageOf(error).split("\n")[0];
}

/** Opens the way to the hub of these settings. Each request is tried again up to `retries` times. */
export function createTransport(settings: HubSettings, retries: number = RETRIES): Transport {
  const { silenceSeconds = 30, signal } = settings;
  const endpoint = (settings.endpoint ?? "https://huggingface.co").replace(/\/+$/, "");
  const token = settings.token?.trim();
  // Neither message quotes what it refuses, which may hold a secret.
  if (!/^https?:\/\/[^@/]+(\/|$)/i.test(endpoint) || !URL.canParse(endpoint)) {
    throw new InputError("HF_ENDPOINT must be an address such as https://huggingface.co, with no password in it.");
  }
  if (token && !/^[!-~]+$/.test(token)) throw new InputError("HF_TOKEN must be printable ASCII without spaces.");

  function timely<A>(act: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, InputError | ModelError> {
    return Effect.tryPromise({
      try: act,
      catch: (cause) => isHalfstepError(cause) ? cause as InputError : new ModelError(reasonOf(cause), { cause }),
    }).pipe(Effect.timeoutOrElse({
      duration: 1000 * silenceSeconds,
      orElse: () => Effect.fail(new ModelError(`it was silent for ${silenceSeconds} s`)),
    }));
  }

  function persist<A>(effect: Effect.Effect<A, InputError | ModelError>): Promise<A> {
    const schedule = Schedule.exponential(FIRST_PAUSE_MS);
    const retried = Effect.retry(effect, { schedule, times: retries, while: ({ _tag }) => _tag === "ModelError" });
    return toPromise(until(retried, signal), signal);
  }

  async function follow(
    address: string,
    init: RequestInit,
    enough?: (reply: Response) => boolean,
  ): Promise<Response[]> {
    const replies: Response[] = [];
    for (let url = new URL(address); replies.length <= MAX_REDIRECTS;) {
      // The length of a compressed reply is not the file's.
      const headers = new Headers({ ...init.headers, "Accept-Encoding": "identity" });
      if (token && url.origin === new URL(endpoint).origin) headers.set("Authorization", `Bearer ${token}`);
      const reply = await fetch(url, { ...init, headers, redirect: HIDES_REDIRECTS ? "follow" : "manual" });
      replies.push(reply);
      if (!reply.ok || init.method === "HEAD") await reply.body?.cancel();
      if (reply.status === 429 || reply.status >= 500) throw new Error(`it answered ${reply.status}`);
      const location = reply.status >= 300 && reply.status < 400 && reply.headers.get("Location");
      if (!location || enough?.(reply)) return replies;
      url = new URL(location, url);
      // Deno would fetch a file: address from this machine's disk.
      if (!/^https?:$/.test(url.protocol)) throw new InputError(`The hub redirects ${address} to no web address.`);
    }
    throw new InputError(`The hub redirects ${address} more than ${MAX_REDIRECTS} times.`);
  }

  return {
    endpoint,
    head: (url, enough) => persist(timely((signal) => follow(url, { ...HEAD, signal }, enough))),
    async *bytes({ url, size }, start, end, refusal): AsyncGenerator<Uint8Array> {
      let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
      let [wanted, arriving] = [start, start];
      const hangUp = (): void => {
        reader?.cancel().catch(() => {});
        reader = undefined;
      };
      const connect = timely(async (signal) => {
        const headers = wanted > 0 || end < size ? { Range: `bytes=${wanted}-${end - 1}` } : undefined;
        const reply = (await follow(url, { headers, signal })).at(-1)!;
        if (!reply.ok) throw refusal(reply);
        // A server that knows no ranges sends the whole file.
        arriving = reply.status === 206 ? wanted : 0;
        reader = reply.body!.getReader();
      });
      // Each new piece gets all the retries, so only breaks with no progress between them end a download.
      const nextPiece = Effect.gen(function* () {
        if (!reader) yield* connect;
        for (;;) {
          const { value } = yield* timely(() => reader!.read());
          if (!value) return yield* Effect.fail(new ModelError("the reply was cut short"));
          const from = arriving;
          arriving += value.length;
          if (arriving > wanted) return value.subarray(wanted - from, end - from);
        }
      }).pipe(Effect.tapError(() => Effect.sync(hangUp)));
      try {
        while (wanted < end) {
          const piece = await persist(nextPiece);
          wanted += piece.length;
          yield piece;
        }
      } finally {
        hangUp();
      }
    },
  };
}
