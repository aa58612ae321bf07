import type { Sampler } from "../../core/sampler.ts";
import { loadSpec } from "../files.ts";

/** Runs `use` on the sampler of a spec file, with the plugins of `--plugin`, and frees its model afterwards. */
export async function withSpec<Result>(
  path: string,
  pluginModules: readonly string[] | undefined,
  use: (sampler: Sampler) => Promise<Result>,
): Promise<Result> {
  const plugins = pluginModules && await (await import("../plugin_modules.ts")).importPlugins(pluginModules);
  const sampler = await loadSpec(path, { plugins });
  try {
    return await use(sampler);
  } finally {
    await sampler.close();
  }
}
