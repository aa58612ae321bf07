/** The `HF_` variables, with the meanings that Python's huggingface_hub gives them. */
import { readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import type { DownloadOptions, HubSettings } from "./settings.ts";

function isOn(value = ""): boolean {
  return /^(1|on|yes|true)$/i.test(value);
}

function expand(path: string): string {
  const variable = (whole: string, bare?: string, braced?: string): string => process.env[bare ?? braced!] ?? whole;
  return resolve(path.replace(/^~(?=$|[\\/])/, () => homedir()).replace(/\$(\w+)|\$\{(\w+)\}/g, variable));
}

function home(): string {
  const { HF_HOME, XDG_CACHE_HOME } = process.env;
  return expand(HF_HOME || join(XDG_CACHE_HOME || "~/.cache", "huggingface"));
}

/** The folder that holds the cached models. */
export function cacheFolder(): string {
  return expand(process.env.HF_HUB_CACHE || process.env.HUGGINGFACE_HUB_CACHE || join(home(), "hub"));
}

/** The variable's token, or else the one that `hf auth login` saved. */
async function readToken(): Promise<string | undefined> {
  const { env } = process;
  if (isOn(env.HF_HUB_DISABLE_IMPLICIT_TOKEN)) return undefined;
  return env.HF_TOKEN || env.HUGGING_FACE_HUB_TOKEN ||
    await readFile(expand(env.HF_TOKEN_PATH || join(home(), "token")), "utf8").catch(() => undefined);
}

/** The options, completed from the environment. */
export async function readSettings(options: DownloadOptions): Promise<HubSettings> {
  const { env } = process;
  return {
    ...options,
    endpoint: options.endpoint ?? (env.HF_ENDPOINT || undefined),
    token: options.token ?? await readToken(),
    offline: isOn(env.HF_HUB_OFFLINE || env.TRANSFORMERS_OFFLINE),
    silenceSeconds: Number(env.HF_HUB_DOWNLOAD_TIMEOUT) || undefined,
  };
}
