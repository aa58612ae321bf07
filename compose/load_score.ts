import { InputError } from "../core/errors.ts";
import type { Files } from "../core/files.ts";
import { LIMITS, refusePast, sizeOf } from "../core/limits.ts";
import type { Model } from "../core/model.ts";
import type { Predictor, Process, Scheduler, Score } from "../core/roles.ts";
import type { Pipeline } from "../core/spec.ts";
import { diffusionProgram } from "../core/run/diffusion.ts";
import { fitGrid } from "../core/run/grid.ts";
import type { LoadedPipeline } from "../core/run/program.ts";

/** What fills the roles that neither a pipeline nor its preset does. The process serves exact models only. */
export interface ScoreDefaults {
  readonly process: Process;
  scheduler(setting: { readonly model: Model; readonly process: Process }): Scheduler;
  readonly predictor: Predictor;
}

async function complete(
  pipeline: Pipeline,
  raw: Model,
  files: Files,
  defaults: ScoreDefaults,
): Promise<LoadedPipeline> {
  refusePast(sizeOf(raw.shape), LIMITS.dimension, "values per sample", 'Check the score\'s "shape".');
  const { preset, score } = pipeline;
  if (preset && !("fill" in preset)) {
    throw new InputError(`The preset "${preset.type}" needs a "target", not a "score".`);
  }
  const filling = await preset?.fill({ model: raw, process: pipeline.process ?? raw.process, files }) ?? {};
  const model = filling.model ?? raw;
  const process = pipeline.process ?? filling.process ?? model.process ?? (model.exact ? defaults.process : undefined);
  if (!process) {
    throw new InputError(
      '"process" is missing: a trained model needs the one that it was trained on, such as { "type": "flow" }.',
    );
  }
  if (!model.exact && !model.prediction) {
    throw new InputError('The score\'s "prediction" is missing: it must be one of noise, denoised, score, v, flow.');
  }
  const scheduler = pipeline.scheduler ?? filling.scheduler ?? defaults.scheduler({ model, process });
  const predictor = pipeline.predictor ?? filling.predictor ?? defaults.predictor;
  const corrector = pipeline.corrector ?? filling.corrector;
  const grid = fitGrid(scheduler.grid({ process, range: model.range ?? process.range }), process, model);
  return {
    model: { ...model, close: () => raw.close?.() },
    roles: { process, score, scheduler, predictor, corrector },
    program: (request) => diffusionProgram({ model, process, grid, predictor, corrector }, request),
  };
}

/** Loads a pipeline's score, and settles its other roles: its own first, then the preset's, then the defaults. */
export async function loadScore(
  pipeline: Pipeline,
  score: Score,
  files: Files,
  defaults: ScoreDefaults,
): Promise<LoadedPipeline> {
  const model = await score.load(files);
  try {
    return await complete(pipeline, model, files, defaults);
  } catch (error) {
    await model.close?.();
    throw error;
  }
}
