import * as z from "zod/mini";
import { conditioningOption } from "../core/conditioning.ts";
import { InputError } from "../core/errors.ts";
import { type Files, noFiles } from "../core/files.ts";
import { parseOptions } from "../core/options.ts";
import { pluginOption, ROLES } from "../core/plugin.ts";
import type { Scheduler } from "../core/roles.ts";
import { loadScore, type ScoreDefaults } from "./load_score.ts";
import { share } from "../core/share.ts";
import { createSampler, type Sampler } from "../core/sampler.ts";
import type { Pipeline } from "../core/spec.ts";
import { backendNamed } from "./backends.ts";
import { loadTarget } from "./load_target.ts";
import { unipc } from "../plugins/predictor/unipc.ts";
import { ou } from "../plugins/process/ou.ts";
import { exponential } from "../plugins/scheduler/exponential.ts";

/** Where a sampler finds what its plugins name. */
export interface PipelineOptions {
  /** Resolves paths. Without it, a sampler can reach no file or module by a path. */
  readonly files?: Files;
}

const DEFAULT_STEPS = 32;

function scoreDefaults(): ScoreDefaults {
  return {
    process: ou(),
    scheduler({ model, process }): Scheduler {
      const most = model.integerTime && process.tabulated ? Math.floor(process.times.max) : Infinity;
      return exponential({ steps: Math.max(1, Math.min(DEFAULT_STEPS, most)) });
    },
    predictor: unipc(),
  };
}

const declaration = z.strictObject({
  ...Object.fromEntries(ROLES.map((role) => [role, z.optional(pluginOption(role))])),
  conditioning: z.optional(conditioningOption),
});

function check(roles: Pipeline): Pipeline {
  parseOptions(declaration, roles, "Cannot build the pipeline");
  if (!roles.score === !roles.target) {
    throw new InputError(
      roles.score ? 'Give either "score" or "target", not both.' : 'A "score" or a "target" is missing.',
    );
  }
  const stray = (roles.score ? ["integrator"] as const : ["process", "scheduler", "predictor"] as const)
    .find((role) => roles[role]);
  if (stray) throw new InputError(`"${stray}" does not go with a "${roles.score ? "score" : "target"}". Remove it.`);
  return roles;
}

function withShared({ score, target, ...others }: Pipeline): Pipeline {
  return { ...others, ...score && { score: share(score) }, ...target && { target: share(target) } };
}

function assemble(roles: Pipeline, files: Files): Sampler {
  return createSampler({
    pipeline: roles,
    load: () =>
      roles.score ? loadScore(roles, roles.score, files, scoreDefaults()) : loadTarget(roles, roles.target!, files),
    backend: backendNamed,
    with: (changes) => assemble(check({ ...roles, ...withShared(changes) }), files),
  });
}

/**
 * Declares a sampler. Only `score` is required, and `process` for a trained model; or only `target`.
 *
 * @example
 * ```ts
 * import { gaussianMixture, pipeline } from "@halfstep/diffusion";
 * const sampler = pipeline({ score: gaussianMixture({ means: [[-2, 0], [2, 0]], stds: 0.5 }) });
 * const { data, shape, report } = await sampler.sample({ samples: 1000, seed: 1 });
 * ```
 */
export function pipeline(roles: Pipeline, { files = noFiles }: PipelineOptions = {}): Sampler {
  return assemble(withShared(check(roles)), files);
}
