import * as Effect from "effect/Effect";
import * as z from "zod/mini";
import {
  defaulted,
  definePlugin,
  functionOption,
  type HostModel,
  importFunction,
  type Model,
  onHost,
  optional,
  type PluginFactory,
  type Prediction,
  predictionOption,
  required,
  shapeOption,
  sizeOf,
  whole,
} from "../../plugin.ts";
import { needsOf, STEP_SOURCES, stepConditions, type StepSource } from "./wiring/sources.ts";

/** The options of {@link functionScore}. Give `evaluate` or `path`. */
export interface FunctionScoreOptions {
  /** The model: `({ x, time, rows }) => values`, sync or async. */
  readonly evaluate?: HostModel;
  /** A JavaScript module whose default export is the model. */
  readonly path?: string;
  /** The shape of one sample. */
  readonly shape: readonly number[];
  /** What the model returns. Required, unless a preset supplies it. */
  readonly prediction?: Prediction;
  /** The shape of each extra input for one sample; `[]` for a label. */
  readonly inputs?: Readonly<Record<string, readonly number[]>>;
  /** More for `conditioning`, which the run supplies: `{ r: "endTime" }` puts each step's last time under `r`. */
  readonly wiring?: Readonly<Record<string, StepSource>>;
  /** Set it when the model takes whole timesteps only. */
  readonly integerTime?: boolean;
  /** The most rows in one call. */
  readonly maxRows?: number;
  /** How many calls may run at once when a round is split by `maxRows`. Default 1. */
  readonly concurrency?: number;
}

/** A call into unknown code may be slow to start, so it gets more rows than would stay in cache. */
const BATCH_VALUES = 2 ** 17;

/**
 * A model that is a JavaScript function. Its type in specs is `module`.
 *
 * @example
 * ```ts
 * import { functionScore } from "@halfstep/diffusion";
 * const unitGaussian = functionScore({ shape: [2], prediction: "score", evaluate: ({ x }) => x.map((v) => -v) });
 * ```
 */
export const functionScore: PluginFactory<"score", FunctionScoreOptions> = definePlugin({
  role: "score",
  type: "module",
  summary: "Your own JavaScript function, sync or async",
  options: z.strictObject({
    evaluate: optional(
      functionOption<HostModel>(),
      "In code, the function itself",
    ),
    path: optional(z.string().check(z.minLength(1)), "A module whose default export is ({ x, time, rows }) => values"),
    shape: required(shapeOption, "The shape of one sample"),
    prediction: optional(predictionOption, "What the model returns"),
    inputs: defaulted(z.record(z.string(), shapeOption), {}, "The shape of each extra input; [] for a label"),
    wiring: defaulted(z.record(z.string(), z.enum(STEP_SOURCES)), {}, "Conditioning that each step supplies, by name"),
    integerTime: defaulted(z.boolean(), false, "Whether the model takes whole timesteps only"),
    maxRows: optional(whole({ min: 1 }), "The most rows in one call"),
    concurrency: defaulted(whole({ min: 1, max: 1024 }), 1, "How many parts of a split round run at once"),
  }).check(
    z.refine(({ evaluate, path }) => !evaluate !== !path, 'give either "path" or, in code, "evaluate"'),
    z.refine(
      ({ inputs, wiring }) => !Object.keys(wiring).some((name) => Object.hasOwn(inputs, name)),
      '"inputs" and "wiring" cannot share a name',
    ),
  ),
  create: ({ evaluate, path, inputs, wiring, ...traits }) => ({
    async load(files): Promise<Model> {
      const model = evaluate ?? await importFunction(path!, files) as HostModel;
      return {
        ...traits,
        ...needsOf(Object.values(wiring)),
        inputs: Object.fromEntries(Object.entries(inputs).map(([name, shape]) => [name, { size: sizeOf(shape) }])),
        batchRows: BATCH_VALUES / sizeOf(traits.shape),
        bind: (ops) => (query) =>
          Effect.flatMap(
            stepConditions(ops, query, wiring),
            (wired) => onHost(ops, { ...query, conditions: { ...query.conditions, ...wired } }, model),
          ),
      };
    },
  }),
});
