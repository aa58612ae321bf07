/** Tells models and arithmetics apart, so that a job is never made of two. */
import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { basename, dirname, extname, resolve } from "node:path";
import type { Backend } from "../../core/backend.ts";
import { prefixed } from "../../core/errors.ts";
import { type Files, readSource } from "../../core/files.ts";
import { isRecord, parseOptions } from "../../core/options.ts";
import type { PluginFactory } from "../../core/plugin.ts";
import type { Sampler } from "../../core/sampler.ts";
import { fromSpec } from "../../compose/from_spec.ts";
import { importPlugins, locate } from "../plugin_modules.ts";
import { digits } from "../digits.ts";
import { loadSpec, localFiles } from "../files.ts";
import { moduleFiles } from "../module_files.ts";
import { bytesOf, nameOption } from "./format.ts";

/** A loaded spec file. */
export interface Fingerprinted {
  /** The file's base name. */
  readonly name: string;
  readonly sampler: Sampler;
  readonly fingerprint: string;
}

const DIGITS_WEIGHTS = new URL("../../models/digits.safetensors", import.meta.url);

/** A process keeps the first version of a module that it imported, so it must keep that version's text too. */
const moduleTexts = new Map<string, string>();

/** SHA-256, in hexadecimal. */
export function sha256(content: string | Uint8Array): string {
  return createHash("sha256").update(content).digest("hex");
}

/** JSON with sorted keys, so that the layout of a file does not matter. */
export function canonical(value: unknown): string {
  return JSON.stringify(
    value,
    (_, entry) =>
      isRecord(entry) ? Object.fromEntries(Object.entries(entry).sort(([a], [b]) => a < b ? -1 : 1)) : entry,
  );
}

/** The hash of a module, and of the files that it imports by relative path, at any depth. */
async function hashModule(path: string): Promise<string> {
  const texts = await moduleFiles(
    path,
    async (file) => moduleTexts.get(file) ?? await readFile(file, "latin1").catch(() => undefined),
  );
  for (const [file, text] of texts) moduleTexts.set(file, text);
  return sha256([...texts.values()].map(sha256).join());
}

/** Files that note a hash of all that is read or imported through them. */
function recording(folder: string, hashes: Map<string, string>): Files {
  const files = localFiles(folder);
  return {
    token: files.token,
    async read(path): Promise<Uint8Array> {
      const bytes = await files.read(path);
      hashes.set(`file ${path}`, sha256(bytes));
      return bytes;
    },
    async import(path): Promise<Record<string, unknown>> {
      const exports = await files.import!(path);
      hashes.set(`module ${path}`, await hashModule(resolve(folder, path)));
      return exports;
    },
  };
}

/** Loads a spec file and its model. The fingerprint does not depend on the folder that they are in. */
export async function loadFingerprinted(path: string, pluginModules: readonly string[] = []): Promise<Fingerprinted> {
  const name = parseOptions(nameOption, basename(path, extname(path)), `Cannot name a sampler after ${path}`);
  const modules = await Promise.all(pluginModules.map(async (at) => ({ at, made: await importPlugins([at]) })));
  const plugins = [digits, ...modules.flatMap(({ made }) => made)];
  const { spec } = await loadSpec(path, { plugins });
  const hashes = new Map<string, string>();
  const sampler = fromSpec(spec, { plugins, files: recording(dirname(path), hashes) });
  await sampler.plan().catch((error: unknown) => {
    throw prefixed(path, error);
  });

  const text = canonical(spec);
  const isUsed = ({ type }: PluginFactory): boolean => text.includes(`"type":${JSON.stringify(type)}`);
  for (const { at, made } of modules) {
    for (const { role, type } of made.filter(isUsed)) hashes.set(`${role} ${type}`, await hashModule(locate(at)));
  }
  if (isUsed(digits)) {
    const onDisk = DIGITS_WEIGHTS.protocol === "file:";
    const source = onDisk ? await readFile(DIGITS_WEIGHTS) : DIGITS_WEIGHTS;
    hashes.set("digits", sha256((await readSource(source, localFiles(), "digits")).bytes));
  }
  const fingerprint = sha256(canonical([spec, Object.fromEntries(hashes)]));
  return { name, sampler, fingerprint };
}

/**
 * The hash of a few small runs. The name of an arithmetic is not enough: relaxed SIMD rounds differently on a processor
 * without fused multiply-add, GPUs differ, and a release may change a kernel.
 */
export async function probeOf(backend: Backend): Promise<string> {
  const hashes: string[] = [];
  // A narrow and a wide mixture, which have kernels of their own.
  for (const length of [2, 40]) {
    const means = [1, 2, 3].map((k) => Array.from({ length }, (_, j) => (k * (j + 2)) % 7 / 3));
    const sampler = fromSpec({
      score: { type: "gaussian-mixture", means, stds: 0.7 },
      scheduler: { type: "karras", steps: 6, window: 3 },
      predictor: { type: "randomized-midpoint" },
      corrector: { type: "ulmc" },
    });
    hashes.push(sha256(bytesOf((await sampler.sample({ samples: 8, backend })).data)));
  }
  return sha256(hashes.join()).slice(0, 16);
}
