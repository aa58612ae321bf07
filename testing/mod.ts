/**
 * The plugin kit: one call that checks a plugin of any role against closed forms, under any test runner.
 *
 * ```ts
 * import { dpmSolver } from "@halfstep/diffusion";
 * import { checkPlugin } from "@halfstep/diffusion/testing";
 *
 * console.log(await checkPlugin(dpmSolver({ order: 3 })));
 * ```
 *
 * @module
 */
import { messageOf, PluginError } from "../core/errors.ts";
import { isPlugin, type Plugin, ROLES } from "../core/plugin.ts";
import type { Check, CheckOptions } from "./check.ts";
import { codecChecks } from "./codec.ts";
import { correctorChecks } from "./corrector.ts";
import { encoderChecks } from "./encoder.ts";
import { processChecks, schedulerChecks } from "./grids.ts";
import { guiderChecks } from "./guider.ts";
import { noiseChecks } from "./noise.ts";
import { integratorChecks, presetChecks, targetChecks } from "./pipelines.ts";
import { predictorChecks } from "./predictor.ts";
import { scoreChecks } from "./score.ts";

export type { CheckOptions } from "./check.ts";

function checksOf(plugin: Plugin, options: CheckOptions): readonly Check[] {
  if (isPlugin(plugin, "process")) return processChecks(plugin);
  if (isPlugin(plugin, "scheduler")) return schedulerChecks(plugin, options);
  if (isPlugin(plugin, "score")) return scoreChecks(plugin, options);
  if (isPlugin(plugin, "predictor")) return predictorChecks(plugin, options);
  if (isPlugin(plugin, "corrector")) return correctorChecks(plugin, options);
  if (isPlugin(plugin, "target")) return targetChecks(plugin, options);
  if (isPlugin(plugin, "integrator")) return integratorChecks(plugin, options);
  if (isPlugin(plugin, "preset")) return presetChecks(plugin, options);
  if (isPlugin(plugin, "encoder")) return encoderChecks(plugin, options);
  if (isPlugin(plugin, "codec")) return codecChecks(plugin, options);
  if (isPlugin(plugin, "guider")) return guiderChecks(plugin, options);
  if (isPlugin(plugin, "noise")) return noiseChecks(plugin, options);
  throw new PluginError(`checkPlugin takes a built ${ROLES.join(", ")}. Call the factory first: checkPlugin(mine()).`);
}

/**
 * Runs every check of a plugin's role. Resolves to what each one measured, by name, or rejects with a `PluginError`
 * that lists those that failed and what to look at. All checks are seeded.
 */
export async function checkPlugin(plugin: Plugin, options: CheckOptions = {}): Promise<Record<string, string>> {
  const measured: Record<string, string> = {};
  const failures: string[] = [];
  const firstToFind = new Map<string, string>();
  for (const { name, advice, run } of checksOf(plugin, options)) {
    try {
      measured[name] = await run();
    } catch (error) {
      const finding = messageOf(error);
      // A fault that stops every run fails every check, and their advice would point at faults that are not there.
      const first = firstToFind.get(finding);
      failures.push(first ? `- ${name}: the same as "${first}".` : `- ${name}: ${finding}\n  Look at: ${advice}`);
      firstToFind.set(finding, first ?? name);
    }
  }
  if (failures.length === 0) return measured;
  throw new PluginError(
    `The ${plugin.role} "${plugin.type}" fails ${failures.length} of its checks.\n${failures.join("\n")}`,
  );
}
