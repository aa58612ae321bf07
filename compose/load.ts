import type { Files } from "../core/files.ts";
import type { LoadedPipeline } from "../core/run/program.ts";
import { cachedEncoder } from "../core/run/prompts.ts";
import { type Closable, closeAll } from "../core/share.ts";
import type { Pipeline } from "../core/spec.ts";
import { counter } from "../plugins/noise/counter.ts";
import { settleScore } from "./load_score.ts";
import { expanded, guidedScore } from "./roles.ts";

/** Loads every plugin of a pipeline. If one fails, those before it are closed. */
export async function loadPipeline(declared: Pipeline, files: Files): Promise<LoadedPipeline> {
  const { warnings = [], ...pipeline } = await expanded(declared, files);
  const opened: Closable[] = [];
  const open = async <Loaded extends Closable>(
    source?: { load(files: Files): Loaded | Promise<Loaded> },
  ): Promise<Loaded | undefined> => {
    const loaded = await source?.load(files);
    if (loaded) opened.push(loaded);
    return loaded;
  };
  const close = (): Promise<void> => closeAll(opened.splice(0));
  try {
    const { target, encoder, codec, guider, noise } = pipeline;
    const [prompts, coder] = [await open(encoder), await open(codec)];
    const model = await open(guidedScore(pipeline));
    const source = model
      ? await settleScore(pipeline, model, files, declared)
      : await (await import("./load_target.ts")).loadTarget(pipeline, target!, files);
    return {
      ...source,
      roles: { ...source.roles, encoder, codec, guider, noise },
      noise: noise ?? counter(),
      encode: prompts && cachedEncoder(prompts),
      coder,
      conditioning: pipeline.conditioning,
      warnings: [...warnings, ...source.model.warnings ?? []],
      close,
    };
  } catch (error) {
    // A failure to close must not hide why the load failed.
    await close().catch(() => {});
    throw error;
  }
}
