import * as z from "zod/mini";
import { defaulted, InputError, number, optional, required, whole } from "../../../plugin.ts";
import { type SignatureOptions, wiringFields } from "../wiring/options.ts";

/** The options of the `remote` score. Names, types and shapes are read from the metadata where they are clear. */
export interface RemoteOptions extends SignatureOptions {
  /** The server's address, without the `/v2`. */
  readonly url: string;
  /** The model's name on the server. */
  readonly model: string;
  /** The model's version. Default: the server's choice. */
  readonly version?: string;
  /** Gives the headers of each request, such as `Authorization`. A function, so that no spec holds a credential. */
  readonly headers?: () => Readonly<Record<string, string>> | Promise<Readonly<Record<string, string>>>;
  /** Whether tensors go as bytes. Default: where the server lists the extension, or turns out to need it. */
  readonly binary?: boolean;
  /** The most rows in one request. Default: the server's limit, within 4,096 rows and 2^18 values. */
  readonly maxRows?: number;
  /** How many of a round's requests may be under way at once. Default 4. */
  readonly concurrency?: number;
  /** The seconds that one attempt may take. Default 60. */
  readonly timeout?: number;
  /** How often a request is tried again after a time-out, a lost connection or a busy server. Default 4. */
  readonly retries?: number;
  /** The seconds for which a model that is loading, or a server that has gone, is waited for. Default 90, or 0 with `retries`. */
  readonly wait?: number;
  /** The protocol's type of each input that is not FP32, such as `INT64`, for a server whose metadata lists no inputs. */
  readonly inputTypes?: Readonly<Record<string, string>>;
}

/** `RemoteOptions` with the defaults applied. */
export type RemoteSettings = RemoteOptions & Required<Pick<RemoteOptions, "concurrency" | "timeout">>;

// A dot segment would climb out of /v2/models/.
const segment = z.string().check(z.minLength(1)).check(
  z.refine((name) => name !== "." && name !== "..", "must be a name"),
);

/** The schema of `RemoteOptions`. Its messages quote what they refuse, so `checkCredentials` sees to two options. */
export const remoteOptions: z.ZodMiniType<RemoteSettings, RemoteOptions> = z.strictObject({
  url: required(z.string(), "The server's address, without the /v2"),
  model: required(segment, "The model's name on the server"),
  version: optional(segment, "The model's version; the server's choice if left out"),
  ...wiringFields,
  headers: optional(z.custom<RemoteOptions["headers"]>(), "In code, a function that gives the headers"),
  binary: optional(z.boolean(), "Whether tensors go as bytes; as the server says if left out"),
  maxRows: optional(whole({ min: 1 }), "The most rows in one request"),
  concurrency: defaulted(whole({ min: 1, max: 256 }), 4, "How many of a round's requests run at once"),
  timeout: defaulted(number({ above: 0, max: 86_400 }), 60, "The seconds that one attempt may take"),
  retries: optional(whole({ min: 0, max: 20 }), "How often a request is tried again; 4 if left out"),
  wait: optional(
    number({ min: 0, max: 86_400 }),
    "The seconds to wait for a server; 90 if left out, or 0 with retries",
  ),
  inputTypes: optional(z.record(z.string(), z.string()), "The inputs that are not FP32, where the metadata lists none"),
});

const INSTEAD = 'Set HALFSTEP_REMOTE_TOKENS for a spec file, or pass a function as "headers" in code.';

/** Refuses options that could hold a credential, without showing them. */
export function checkCredentials({ url, headers }: RemoteOptions): void {
  if (headers !== undefined && typeof headers !== "function") {
    throw new InputError(`"headers" cannot hold values, since a spec is shown and stored. ${INSTEAD}`);
  }
  const parsed = /^https?:\/\//i.test(url) && URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed) throw new InputError('"url" must be an http or https address, such as "http://127.0.0.1:8000".');
  if (parsed.username || parsed.password || parsed.search || parsed.hash) {
    throw new InputError(`"url" cannot have a user, a password, a query or a fragment. ${INSTEAD}`);
  }
}
