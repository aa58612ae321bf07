import * as z from "zod";
import { InputError } from "../../../core/errors.ts";
import { type Prediction, predictionOption } from "../../../core/model.ts";
import { shapeOption } from "../../../core/options.ts";
import type { SignatureOptions } from "../onnx/signature.ts";

/** The options of the `remote` score. Names, types and shapes are read from the metadata where they are clear. */
export interface RemoteOptions extends SignatureOptions {
  /** The server's address, without the `/v2`. */
  readonly url: string;
  /** The model's name on the server. */
  readonly model: string;
  /** The model's version. Default: the server's choice. */
  readonly version?: string;
  /** What the network returns. A preset may supply it, and `halfstep serve` does. */
  readonly prediction?: Prediction;
  /** Gives the headers of each request, such as `Authorization`. A function, so that no spec holds a credential. */
  readonly headers?: () => Readonly<Record<string, string>> | Promise<Readonly<Record<string, string>>>;
  /** Whether tensors go as bytes. Default: where the server lists the extension. */
  readonly binary?: boolean;
  /** The most rows in one request. Default: the server's limit, within 4,096 rows and 2^18 values. */
  readonly maxRows?: number;
  /** How many of a round's requests may be under way at once. Default 4. */
  readonly concurrency?: number;
  /** The seconds that one attempt may take. Default 60. */
  readonly timeout?: number;
  /** How often a request is tried again after a time-out, a lost connection or a busy server. Default 4. */
  readonly retries?: number;
}

/** `RemoteOptions` with the defaults applied. */
export type RemoteSettings = RemoteOptions & Required<Pick<RemoteOptions, "concurrency" | "timeout" | "retries">>;

// A dot segment would climb out of /v2/models/.
const segment = z.string().min(1).refine((name) => name !== "." && name !== "..", "must be a name");

/** The schema of `RemoteOptions`. Its messages quote what they refuse, so `checkCredentials` sees to two options. */
export const remoteOptions: z.ZodType<RemoteSettings, RemoteOptions> = z.strictObject({
  url: z.string().describe("The server's address, without the /v2"),
  model: segment.describe("The model's name on the server"),
  version: segment.optional().describe("The model's version; the server's choice if left out"),
  prediction: predictionOption.optional().describe("What the network returns"),
  shape: shapeOption.optional().describe("The shape of one sample, where the metadata leaves it open"),
  input: z.string().optional().describe("The name of the tensor of noisy samples"),
  timeInput: z.string().optional().describe("The name of the tensor of times"),
  output: z.string().optional().describe("The name of the tensor of predictions"),
  inputShapes: z.record(z.string(), shapeOption).optional()
    .describe("The shape per sample of each extra input that the metadata leaves open"),
  integerTime: z.boolean().optional().describe("Whether the model takes whole timesteps only"),
  headers: z.custom<RemoteOptions["headers"]>().optional().describe("In code, a function that gives the headers"),
  binary: z.boolean().optional().describe("Whether tensors go as bytes; as the server says if left out"),
  maxRows: z.number().int().min(1).optional().describe("The most rows in one request"),
  concurrency: z.number().int().min(1).max(256).default(4).describe("How many of a round's requests run at once"),
  timeout: z.number().positive().max(86_400).default(60).describe("The seconds that one attempt may take"),
  retries: z.number().int().min(0).max(20).default(4).describe("How often a request is tried again"),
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
