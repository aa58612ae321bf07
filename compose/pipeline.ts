import { type Files, noFiles } from "../core/files.ts";
import { createSampler, type Sampler } from "../core/sampler.ts";
import type { Pipeline } from "../core/spec.ts";
import { backendNamed } from "./backends.ts";
import { loadPipeline } from "./load.ts";
import { checkRoles, sharedRoles } from "./roles.ts";

/** Where a sampler finds what its plugins name. */
export interface PipelineOptions {
  /** Resolves paths. Without it, a sampler can reach no file or module by a path. */
  readonly files?: Files;
}

/** A host's files may be an instance of a class, whose methods a copy alone would lose. */
function withNotify(files: Files, notify: Files["notify"]): Files {
  return new Proxy({ ...files, notify }, {
    get: (copy, key: keyof Files) => key === "notify" ? notify : files[key]?.bind?.(files) ?? copy[key],
  });
}

function assemble(roles: Pipeline, files: Files): Sampler {
  return createSampler({
    pipeline: roles,
    load: (notify) => loadPipeline(roles, withNotify(files, notify)),
    backend: backendNamed,
    with: (changes) => assemble(checkRoles({ ...roles, ...sharedRoles(changes) }), files),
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
  return assemble(sharedRoles(checkRoles(roles)), files);
}
