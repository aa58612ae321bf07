import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { InputError, messageOf } from "../core/errors.ts";
import { type PluginFactory, ROLES } from "../core/plugin.ts";
import { localFiles } from "./files.ts";

function isFactory(value: unknown): value is PluginFactory {
  return typeof value === "function" && "schema" in value && "role" in value &&
    ROLES.some((role) => role === value.role);
}

/** A package is looked for from the working folder, not from where halfstep is installed. */
export function locate(specifier: string): string {
  try {
    return existsSync(specifier) ? specifier : createRequire(resolve("package.json")).resolve(specifier);
  } catch {
    return specifier;
  }
}

/** The plugin factories that the modules of `--plugin` export, by name or in a list. */
export async function importPlugins(specifiers: readonly string[] = []): Promise<PluginFactory[]> {
  const factories: PluginFactory[] = [];
  for (const specifier of specifiers) {
    const exports = await localFiles().import!(locate(specifier)).catch((cause: unknown) => {
      throw new InputError(`Cannot import --plugin ${specifier}: ${messageOf(cause)}`, { cause });
    });
    const found = Object.values(exports).flat().filter(isFactory);
    if (found.length === 0) {
      throw new InputError(`--plugin ${specifier} exports no plugin. Export what definePlugin returns.`);
    }
    factories.push(...found);
  }
  return [...new Set(factories)];
}
