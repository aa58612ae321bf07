import { InputError } from "../core/errors.ts";
import type { Files } from "../core/files.ts";
import type { Target } from "../core/langevin.ts";
import { LIMITS, refusePast, sizeOf } from "../core/limits.ts";
import { isPlugin } from "../core/plugin.ts";
import { langevinProgram } from "../core/run/langevin.ts";
import type { LoadedSource } from "../core/run/program.ts";
import type { Pipeline } from "../core/spec.ts";
import { backendNamed } from "./backends.ts";
import { shenLee } from "../plugins/integrator/shen_lee.ts";
import { surveyTarget } from "../plugins/target/tuning/survey.ts";

/** Loads and measures a pipeline's target, and settles its other roles: its own, the preset's, then the default. */
export async function loadTarget(pipeline: Pipeline, target: Target, files: Files): Promise<LoadedSource> {
  const { preset } = pipeline;
  if (preset && !("tune" in preset)) {
    throw new InputError(`The preset "${preset.type}" needs a "score", not a "target". Use "log-concave", or none.`);
  }
  const density = await target.load(files);
  const { shape, names, batchRows, scratchWidth } = density;
  refusePast(sizeOf(shape), LIMITS.parameters, "parameters", "Use a target with fewer.");
  const survey = await surveyTarget(density, { backend: () => backendNamed("auto"), course: shenLee().course });
  const tuned = preset?.tune(survey.landscape);
  const integrator = pipeline.integrator ?? tuned?.integrator ?? shenLee();
  const corrector = pipeline.corrector ?? tuned?.corrector;
  const course = integrator.course(survey.landscape);
  const { stepSize, steps } = course;
  // Plans show the step and the length that were chosen.
  const settled = isPlugin(integrator, "integrator")
    ? { ...integrator, options: { ...integrator.options, stepSize, steps } }
    : integrator;
  return {
    model: { shape, batchRows, scratchWidth },
    names,
    roles: { target, integrator: settled, corrector },
    program: (request) => langevinProgram({ density, survey, course, corrector }, request),
  };
}
