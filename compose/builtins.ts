import type { PluginFactory } from "../core/plugin.ts";
import * as catalog from "./catalog.ts";

/** Every built-in plugin. `fromSpec` knows these, and those that it is passed. */
export const builtins: readonly PluginFactory[] = Object.values<PluginFactory>(catalog);
