/** One model as the hub has it. Only the `resolve` route is used, since mirrors often have no other. */
import { InputError, messageOf, ModelError } from "../../core/errors.ts";
import { encodePath, isSha1 } from "./names.ts";
import type { HubSettings } from "./settings.ts";
import { createTransport } from "./transport.ts";

/** The hub gives its commit even with a 404, but a mirror may give it only with a file that exists. */
const LIKELY_FILES = [
  "model_index.json",
  "config.json",
  ".gitattributes",
  "README.md",
  "scheduler/scheduler_config.json",
  "unet/config.json",
  "unet/model.onnx",
];

/** The answer to a range of a file that has no bytes. */
const EMPTY = 416;

/** What the hub says of a file. */
export interface RemoteFile {
  readonly path: string;
  readonly url: string;
  readonly size: number;
  /** SHA-256 for a large file, and git's blob hash for a small one. A page is not always shown it. */
  readonly hash?: string;
}

/** A model on the hub. */
export interface RemoteModel {
  /** The commit that a branch, tag or commit stands for now. */
  commitOf(revision: string): Promise<string>;
  /** Nothing, if the commit has no such file. */
  describe(commit: string, path: string): Promise<RemoteFile | undefined>;
  /** A file's bytes from `start` up to `end`, or to its end. */
  bytes(file: RemoteFile, start: number, end?: number): AsyncIterable<Uint8Array>;
}

function headerOf(replies: readonly Response[], name: string): string | undefined {
  return replies.map(({ headers }) => headers.get(name)).find(Boolean) ?? undefined;
}

/** The redirect to a large file's store already says all that there is to know of it. */
function describesLink({ headers }: Response): boolean {
  return headers.has("X-Linked-Size") && headers.has("X-Linked-Etag");
}

/** Makes no request until it is asked something. */
export function remoteModel(model: string, settings: HubSettings, retries?: number): RemoteModel {
  const transport = createTransport(settings, retries);
  const page = `${transport.endpoint}/${model}`;
  const urlOf = (revision: string, path: string): string =>
    `${page}/resolve/${encodeURIComponent(revision)}/${encodePath(path)}`;
  const tokenRemedy = settings.token ? "check that HF_TOKEN is valid and may read it" : "set HF_TOKEN to your token";
  const missing = (): InputError =>
    new InputError(
      `Cannot find the model ${model}: it is not a folder, and ${transport.endpoint} shows no such model. ` +
        `Check its name. If it is private or gated, ${tokenRemedy}.`,
    );

  function refusal({ status, headers }: Response, what: string): InputError {
    const code = headers.get("X-Error-Code");
    if (code === "GatedRepo") {
      return new InputError(`The model ${model} is gated. Accept its terms at ${page}, and ${tokenRemedy}.`);
    }
    if (code === "RevisionNotFound") return new InputError(`The model ${model} has no ${what}. Check "revision".`);
    if (code === "RepoNotFound" || status === 401 || status === 403) return missing();
    return new InputError(`Cannot get ${what} of ${model}: ${transport.endpoint} answered ${status}.`);
  }

  function unreachable(cause: unknown, what: string): never {
    if (!(cause instanceof ModelError)) throw cause;
    const message = `Cannot get ${what} from ${transport.endpoint}: ${messageOf(cause).replace(/\.$/, "")}.`;
    throw new ModelError(`${message} Check the network and HF_ENDPOINT, and try again.`, { cause });
  }

  /** The replies about a file, of which the last may say that it is absent. */
  async function ask(revision: string, path: string, what: string): Promise<Response[]> {
    const replies = await transport.head(urlOf(revision, path), describesLink).catch((cause) =>
      unreachable(cause, model)
    );
    const last = replies.at(-1)!;
    const absent = last.status === 404 && (last.headers.get("X-Error-Code") ?? "EntryNotFound") === "EntryNotFound";
    if (last.status >= 400 && last.status !== EMPTY && !absent) throw refusal(last, what);
    return replies;
  }

  return {
    async commitOf(revision): Promise<string> {
      for (const path of LIKELY_FILES) {
        const replies = await ask(revision, path, `revision ${revision}`);
        const commit = headerOf(replies, "X-Repo-Commit") ?? "";
        if (isSha1(commit)) return commit;
        if (!replies.at(-1)!.ok) continue;
        throw new InputError(`${transport.endpoint} gives no commit for ${model}, as a hub would. Check HF_ENDPOINT.`);
      }
      if (isSha1(revision)) return revision;
      throw missing();
    },
    async describe(commit, path): Promise<RemoteFile | undefined> {
      const replies = await ask(commit, path, `file ${path}`);
      const last = replies.at(-1)!;
      if (last.status === 404) return undefined;
      if (last.status === EMPTY) return { path, url: urlOf(commit, path), size: 0 };
      const size = headerOf(replies, "X-Linked-Size") ?? last.headers.get("Content-Length") ?? "";
      if (!/^\d{1,15}$/.test(size)) {
        throw new InputError(`${transport.endpoint} gives no length for ${path} of ${model}.`);
      }
      // The tag of a store that the hub redirects to is that store's own, and no hash of the file.
      const own = replies.filter(({ url, ok }) => ok && new URL(url).origin === new URL(page).origin);
      const tag = headerOf(replies, "X-Linked-Etag") ?? headerOf(own, "ETag") ?? "";
      const hash = /^(?:W\/)?"?([0-9a-f]{40}|[0-9a-f]{64})"?$/.exec(tag)?.[1];
      return { path, url: urlOf(commit, path), size: Number(size), hash };
    },
    async *bytes(file, start, end = file.size): AsyncGenerator<Uint8Array> {
      try {
        yield* transport.bytes(file, start, Math.min(end, file.size), (reply) => refusal(reply, `file ${file.path}`));
      } catch (cause) {
        unreachable(cause, `${file.path} of ${model}`);
      }
    },
  };
}

/** What goes before a file's bytes into its hash, and which hash that is. */
export function hashing({ hash = "", size }: RemoteFile): { algorithm: "SHA-1" | "SHA-256"; prefix: Uint8Array } {
  const algorithm = isSha1(hash) ? "SHA-1" : "SHA-256";
  return { algorithm, prefix: new TextEncoder().encode(isSha1(hash) ? `blob ${size}\0` : "") };
}
