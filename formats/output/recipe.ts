/** What a picture says of how it was made. */
import type { Plan } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import { VERSION } from "../../core/version.ts";
import type { Layout } from "./writer.ts";

/** What is known of a run beyond its plan. */
export interface Recipe extends Pick<RunOptions, "prompt" | "negativePrompt" | "seed" | "first" | "strength"> {
  /** The name of a published model. */
  readonly model?: string;
  /** The spec, where its owner is the one who gets the picture. */
  readonly spec?: object;
}

/** The layout of a run's file. The picture of a whole pipeline keeps its own size, and carries its recipe. */
export function layoutOf(plan: Plan, recipe: Recipe): Layout {
  const { samples, shape, precision, names, steps, plugins } = plan;
  const { prompt, negativePrompt, seed = 0, first = 0, strength, model, spec } = recipe;
  const layout = { samples, shape, precision, names };
  if (!plugins.encoder && !plugins.codec && model === undefined) return layout;
  const predictor = plugins.predictor?.type;
  const guidance = plugins.score?.type === "guidance" ? plugins.score.scale : undefined;
  const ofFirst = (texts?: string | readonly string[]): string | undefined =>
    typeof texts === "object" ? texts[first % texts.length] : texts;
  const settings = Object.entries({
    "Steps": steps,
    "Sampler": predictor,
    "CFG scale": guidance,
    "Seed": plugins.noise?.type === "torch" ? seed + first : seed,
    "Size": `${shape.at(-1)}x${shape.at(-2)}`,
    "Model": model,
    "Denoising strength": strength,
  }).filter(([, value]) => value !== undefined).map(([name, value]) => `${name}: ${value}`);
  const negative = negativePrompt === undefined ? [] : [`Negative prompt: ${ofFirst(negativePrompt)}`];
  const run = { prompt, negativePrompt, seed, first, samples, shape, strength };
  const texts = {
    // The form that picture galleries read. It has room for the first sample only.
    parameters: [ofFirst(prompt) ?? "", ...negative, settings.join(", ")].join("\n"),
    halfstep: JSON.stringify({ version: VERSION, model, ...run, steps, predictor, guidance, spec }),
  };
  return { ...layout, ownSize: true, texts };
}
