import * as Effect from "effect/Effect";
import * as z from "zod/mini";
import {
  answerEffect,
  atRow,
  type Batch,
  bindModel,
  checkInput,
  type Condition,
  type Conditions,
  defaulted,
  definePlugin,
  describe,
  type Evaluate,
  type Files,
  type Input,
  InputError,
  type Model,
  number,
  type Numbers,
  type Ops,
  optional,
  type PerRow,
  type Plugin,
  type PluginFactory,
  pluginOption,
  readSource,
  required,
  sizeOf,
  suggest,
} from "../../plugin.ts";

/** The options of {@link guidance}. */
export interface GuidanceOptions {
  /** The conditional model. */
  readonly score: Plugin<"score">;
  /** How far to move from the negative answer towards and past the conditional one. 1 is no guidance. */
  readonly scale: number;
  /**
   * The condition to move away from: numbers or a .npy path for each input that differs. Default: the model's own
   * defaults, such as its unconditional label. A run can replace an entry with the conditioning `negative.NAME`.
   */
  readonly negative?: Readonly<Record<string, Numbers | string>>;
  /** How much of the conditional answer's deviation to restore, from 0 to 1 (Lin et al., 2023). Default 0. */
  readonly rescale?: number;
  /** The lowest and highest sigma at which to guide (Kynkäänniemi et al., 2024). Default: all. */
  readonly interval?: readonly [number, number];
}

type Settings = GuidanceOptions & { readonly rescale: number };

const NEGATIVE = "negative.";

/** The inputs of the negative half. With no default for any of them, each run must give them all. */
async function negativeInputs(
  model: Model,
  { negative, scale }: Settings,
  files: Files,
): Promise<Record<string, Input>> {
  const inputs = model.inputs ?? {};
  const names = Object.keys(inputs);
  if (names.length === 0) {
    throw new InputError('Guidance needs a "score" that takes conditioning, but this one takes none.');
  }
  const defaulted = names.filter((name) => inputs[name].default);
  const entries: [string, Input][] = [];
  for (const name of negative ? Object.keys(negative) : defaulted.length > 0 ? defaulted : names) {
    if (!names.includes(name)) {
      throw new InputError(`"negative" has no input ${describe(name)}. ${suggest(name, names)}`);
    }
    const [given, input, field] = [negative?.[name], inputs[name], NEGATIVE + name];
    const file = typeof given === "string" && await readSource(given, files, field);
    const value = file ? await (await import("../../formats/table.ts")).decodeArray(file.bytes, file.name) : given;
    const unused = scale === 1 ? new Float64Array(input.size).fill(Math.max(0, input.integer?.min ?? 0)) : undefined;
    entries.push([field, {
      ...input,
      default: value === undefined ? input.default ?? unused : checkInput(value, input, field),
    }]);
  }
  if (entries.length === 0) {
    throw new InputError(`"negative" must name one of the model's inputs: ${names.join(", ")}.`);
  }
  return Object.fromEntries(entries);
}

/** The conditions of all rows, followed by the negative conditions of the guided rows. */
function bothHalves(conditions: Conditions, names: readonly string[], guided: Int32Array): Conditions {
  const join = (positive: Condition, negative: Condition = positive): Condition => {
    const shift = negative === positive || guided.length === 0 ? 0 : positive.table.length;
    const table = shift ? new Float64Array(shift + negative.table.length) : positive.table;
    if (shift) {
      table.set(positive.table);
      table.set(negative.table, shift);
    }
    const index = new Int32Array(positive.index.length + guided.length);
    index.set(positive.index);
    index.set(guided.map((row) => negative.index[row] + shift / positive.size), positive.index.length);
    return { size: positive.size, table, index };
  };
  return Object.fromEntries(names.map((name) => [name, join(conditions[name], conditions[NEGATIVE + name])]));
}

/** Moves each row's deviation a share of the way back to that of the same row of `conditional`. */
function restoreDeviation(ops: Ops, guided: Batch, conditional: Batch, share: number, averaging: Batch): Batch {
  const spread = (x: Batch): Batch => {
    const centred = ops.zip("add", x, ops.sum([-1, ops.dot(x, averaging)]));
    // The floor makes the ratio of two constant rows 1.
    return ops.zip("max", ops.dot(centred, centred), 1e-20);
  };
  const ratio = ops.map("sqrt", ops.zip("divide", spread(conditional), spread(guided)));
  return ops.zip("multiply", guided, ops.zip("add", ops.sum([share, ratio]), 1 - share));
}

function bind(model: Model, { scale, rescale, interval = [0, Infinity] }: Settings, ops: Ops): Evaluate {
  const evaluate = bindModel(model, ops);
  const [names, width] = [Object.keys(model.inputs ?? {}), sizeOf(model.shape)];
  const averaging = rescale > 0 ? ops.constant(new Float64Array(width).fill(1 / width), width) : undefined;
  return (query) => {
    const { rows } = query.x;
    const all = new Int32Array(rows).map((_, row) => row);
    const inside = (level: number): boolean => scale !== 1 && level >= interval[0] && level <= interval[1];
    const guided = all.filter((row) => inside(atRow(query.levels, row)));
    const conditions = bothHalves(query.conditions, names, guided);
    if (guided.length === 0) return evaluate({ ...query, conditions });

    query.charge(guided.length * (model.rowCost?.most ?? 1));
    const source = new Int32Array(rows + guided.length).map((_, row) => row < rows ? row : guided[row - rows]);
    const doubled = (values: PerRow): PerRow =>
      typeof values === "number" ? values : Float64Array.from(source, (row) => values[row]);
    const x = ops.gather(query.x, source);
    const pending = evaluate({ ...query, x, time: doubled(query.time), levels: doubled(query.levels), conditions });
    const combine = (both: Batch): Batch => {
      const positive = guided.length === rows ? ops.slice(both, 0, rows) : ops.gather(both, guided);
      const moved = ops.sum([scale, positive], [1 - scale, ops.slice(both, rows, guided.length)]);
      const answer = averaging ? restoreDeviation(ops, moved, positive, rescale, averaging) : moved;
      if (guided.length === rows) return answer;
      guided.forEach((row, i) => all[row] = rows + i);
      return ops.gather(ops.stack([ops.slice(both, 0, rows), answer]), all);
    };
    return Effect.map(answerEffect(pending), combine);
  };
}

/**
 * Classifier-free guidance (Ho and Salimans, 2022): negative + scale (conditional - negative), with both halves in one
 * call to the model. It doubles the evaluations where it is active, and adds no rounds. A scale of 1 costs nothing.
 *
 * @example
 * ```ts
 * import { guidance, pipeline } from "@halfstep/diffusion";
 * import { digits } from "@halfstep/diffusion/digits";
 * await pipeline({ score: guidance({ score: digits(), scale: 2 }) }).sample({ conditioning: { label: 7 } });
 * ```
 */
export const guidance: PluginFactory<"score", GuidanceOptions> = definePlugin({
  role: "score",
  type: "guidance",
  summary: "Classifier-free guidance around another score",
  options: z.strictObject({
    score: required(pluginOption("score"), "The conditional model"),
    scale: required(z.number(), "How far to move from the negative answer; 1 is no guidance"),
    negative: optional(
      z.record(z.string(), z.custom<Numbers | string>()),
      "The condition to move away from; the model's defaults if left out",
    ),
    rescale: defaulted(number({ min: 0, max: 1 }), 0, "How much of the conditional deviation to restore"),
    interval: optional(
      z.readonly(
        z.tuple([number({ min: 0 }), number({ min: 0 })]).check(
          z.refine(([low, high]) => low <= high, "must be [lowest, highest]"),
        ),
      ),
      "The lowest and highest sigma at which to guide",
    ),
  }),
  create: (settings) => ({
    async load(files): Promise<Model> {
      const model = await settings.score.load(files);
      const negative = await negativeInputs(model, settings, files).catch(async (error: unknown) => {
        await model.close?.();
        throw error;
      });
      const { least = 1, most = 1 } = model.rowCost ?? {};
      const active = settings.scale !== 1;
      return {
        ...model,
        inputs: { ...model.inputs, ...negative },
        rowCost: { least: active && !settings.interval ? 2 * least : least, most: active ? 2 * most : most },
        // The inner model splits the doubled call, and its bounds do not hold for the guided density.
        maxRows: undefined,
        radius: undefined,
        lipschitz: undefined,
        bind: (ops) => bind(model, settings, ops),
      };
    },
  }),
});
