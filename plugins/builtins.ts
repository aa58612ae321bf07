import type { PluginFactory } from "../core/plugin.ts";
import * as basic from "./catalog/basic.ts";
import * as guidance from "./catalog/guidance.ts";
import * as logConcave from "./catalog/log_concave.ts";
import * as parallel from "./catalog/parallel.ts";
import * as remote from "./catalog/remote.ts";
import * as solvers from "./catalog/solvers.ts";

/** Every built-in plugin. `fromSpec` knows these, and those that it is passed. */
export const builtins: readonly PluginFactory[] = [basic, solvers, parallel, logConcave, guidance, remote]
  .flatMap((catalog) => Object.values<PluginFactory>(catalog));
