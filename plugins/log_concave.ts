import { InputError } from "../core/errors.ts";
import type { Files } from "../core/files.ts";
import type { Target } from "../core/langevin.ts";
import type { Loaded } from "../core/run/program.ts";
import type { Pipeline } from "../core/spec.ts";

/** Loads a pipeline's target, and settles its other roles. */
export function loadTarget(_pipeline: Pipeline, _target: Target, _files: Files): Promise<Loaded> {
  return Promise.reject(new InputError("No target plugin is built in yet."));
}
