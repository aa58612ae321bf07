/** What a tuning hands over: a spec, and what its user should know. */
import { digestsOf } from "../../plugins/predictor/tuned/digests.ts";
import type { NamedPredictor } from "../predictors.ts";
import type { Study, StudyOptions } from "../study.ts";
import type { Setting } from "./stock.ts";

/** The spec of a study's sampler, with a setting's grid and predictor and with no corrector. */
export async function specWith(
  { sampler, plan, view, gridOf }: Study,
  { levels, entry }: Setting,
): Promise<Record<string, unknown>> {
  const { corrector, ...spec }: Record<string, unknown> = sampler.spec;
  // A spec cannot switch off a preset's corrector. Such a preset chooses only the solver, and so is not needed.
  if (plan.plugins.corrector && !corrector) delete spec.preset;
  const { levels: _, ...held } = gridOf(levels);
  const values = levels.map((level) => level === Infinity ? "Infinity" : level);
  return {
    ...spec,
    scheduler: JSON.parse(JSON.stringify({ type: "sigmas", values, ...held })),
    predictor: entry.type === "tuned" ? { ...entry, fittedTo: await digestsOf({ ...view, spec }) } : entry,
  };
}

/** The ways in which a tuned spec may not be what its user expects. */
export function cautionsOf(
  { plan, view }: Study,
  predictors: readonly NamedPredictor[],
  { prompt }: StudyOptions,
): string[] {
  const cautions: [unknown, string][] = [
    [
      view.model.gridOnly,
      "The model takes each step itself, so the steps were kept even. Do not use the result if it was exported for " +
      "a fixed number of steps.",
    ],
    [
      plan.plugins.corrector || predictors.some(({ own, predictor }) => own && predictor.stochastic),
      "The spec adds fresh noise as it samples. The new one adds none, so it gives other samples for a seed.",
    ],
    [
      prompt !== undefined && [prompt].flat().length === 1,
      "With one prompt, nothing checks the fit on others. Give several.",
    ],
  ];
  return cautions.filter(([applies]) => applies).map(([, caution]) => caution);
}
