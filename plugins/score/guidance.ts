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
  type Guider,
  type Input,
  InputError,
  type Model,
  NEGATIVE,
  number,
  type Numbers,
  type Ops,
  optional,
  type Plugin,
  type PluginFactory,
  pluginOption,
  type Query,
  readSource,
  required,
  type Score,
  selectRows,
  share,
  sizeOf,
  statedShape,
  suggest,
} from "../../plugin.ts";
import { cfg } from "../guider/cfg.ts";

/** The options of {@link guidance}. */
export interface GuidanceOptions {
  /** The conditional model. */
  readonly score: Plugin<"score">;
  /** How far to move from the negative answer towards and past the conditional one. 1 is no guidance. */
  readonly scale: number;
  /** How to combine the two answers. Default `cfg`. */
  readonly guider?: Plugin<"guider">;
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

interface Settings extends Omit<GuidanceOptions, "guider"> {
  readonly rescale: number;
  readonly guider: Guider;
  /** Whether the negative answer is needed at all. */
  readonly active: boolean;
}

/** The inputs of the negative half. One that a run leaves out is the same in both halves, but some must differ. */
async function negativeInputs(
  model: Model,
  { negative, active }: Settings,
  files: Files,
): Promise<Record<string, Input>> {
  const inputs = model.inputs ?? {};
  const names = Object.keys(inputs);
  if (names.length === 0) {
    throw new InputError('Guidance needs a "score" that takes conditioning, but this one takes none.');
  }
  const anyDefault = names.some((name) => inputs[name].default);
  const entries: [string, Input][] = [];
  for (const name of negative ? Object.keys(negative) : names) {
    if (!names.includes(name)) {
      throw new InputError(`"negative" has no input ${describe(name)}. ${suggest(name, names)}`);
    }
    const [given, input, field] = [negative?.[name], inputs[name], NEGATIVE + name];
    const file = typeof given === "string" && await readSource(given, files, field);
    const value = file ? await (await import("../../formats/table.ts")).decodeArray(file.bytes, file.name) : given;
    const table = value === undefined ? input.default : checkInput(value, input, field);
    entries.push([field, {
      ...input,
      // The values of an input with free axes are of no use without their shape.
      default: value !== undefined && input.freeShape
        ? Object.assign(table!, { shape: statedShape(value as Numbers) })
        : table,
      need: !active ? "unused" : anyDefault ? "optional" : input.need,
    }]);
  }
  if (entries.length === 0) {
    throw new InputError(`"negative" must name one of the model's inputs: ${names.join(", ")}.`);
  }
  return Object.fromEntries(entries);
}

/** One condition whose rows from `rows` on take the entries of `negative`. Both have an index for every row. */
function joined(positive: Condition, negative: Condition, rows: number): Condition {
  if (negative === positive) return positive;
  const table = new Float64Array(positive.table.length + negative.table.length);
  table.set(positive.table);
  table.set(negative.table, positive.table.length);
  const shift = positive.table.length / positive.size;
  return {
    ...positive,
    table,
    index: positive.index.map((entry, row) => row < rows ? entry : negative.index[row] + shift),
  };
}

/** Asks a model about a query's rows, and then about its `guided` rows under the negative conditioning. */
function bothHalves(
  ops: Ops,
  evaluate: Evaluate,
  query: Query,
  names: readonly string[],
  guided: Int32Array,
): ReturnType<Evaluate> {
  const { rows } = query.x;
  const under = (asked: Query, choose: (positive: Condition, negative: Condition) => Condition, part = ""): Query => {
    const given = asked.conditions;
    const conditions: Conditions = Object.fromEntries(
      names.filter((name) => given[name]).map((
        name,
      ) => [name, choose(given[name], given[NEGATIVE + name] ?? given[name])]),
    );
    return { ...asked, conditions, onNegative: undefined, part: (asked.part ?? "") + part || undefined };
  };
  if (guided.length === 0) return evaluate(under(query, (positive) => positive));
  const { conditions } = query;
  if (
    names.every((name) =>
      `${(conditions[NEGATIVE + name] ?? conditions[name])?.shape}` === `${conditions[name]?.shape}`
    )
  ) {
    const source = new Int32Array(rows + guided.length).map((_, row) => row < rows ? row : guided[row - rows]);
    // The part tells a score's memory that these are other rows than those of an unguided call.
    return evaluate(
      under(selectRows(ops, query, source), (positive, negative) => joined(positive, negative, rows), "+"),
    );
  }
  // Conditioning of two lengths cannot share a call.
  const halves = [
    under(query, (positive) => positive),
    under(selectRows(ops, query, guided), (_, negative) => negative, "-"),
  ];
  return Effect.map(Effect.forEach(halves, (half) => answerEffect(evaluate(half))), ops.stack);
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

function bind(
  model: Model,
  { scale, guider, active, rescale, interval = [0, Infinity] }: Settings,
  ops: Ops,
): Evaluate {
  const evaluate = bindModel(model, ops);
  const guide = active ? guider.bind(ops) : undefined;
  const [names, width] = [Object.keys(model.inputs ?? {}), sizeOf(ops.shape)];
  const averaging = rescale > 0 ? ops.constant(new Float64Array(width).fill(1 / width), width) : undefined;
  return (query) => {
    const { rows } = query.x;
    const all = new Int32Array(rows).map((_, row) => row);
    const inside = (level: number): boolean => active && level >= interval[0] && level <= interval[1];
    const guided = all.filter((row) => inside(atRow(query.levels, row)));
    query.charge(guided.length * (model.rowCost?.most ?? 1));
    const pending = bothHalves(ops, evaluate, query, names, guided);
    if (!guide || guided.length === 0) return pending;

    const whole = guided.length === rows;
    guided.forEach((row, i) => all[row] = rows + i);
    return Effect.map(answerEffect(pending), (both) => {
      // The guider sees every row, so that what it remembers of one stays in its place as others leave the interval.
      const conditional = ops.slice(both, 0, rows);
      const negative = whole ? ops.slice(both, rows, rows) : ops.gather(both, all);
      query.onNegative?.(negative);
      const moved = guide({ conditional, negative, scale, query });
      const answer = averaging ? restoreDeviation(ops, moved, conditional, rescale, averaging) : moved;
      if (whole) return answer;
      return ops.gather(ops.stack([conditional, answer]), all.map((source, row) => source < rows ? row : rows + row));
    });
  };
}

async function load(settings: Settings, files: Files): Promise<Model> {
  const { score, active, interval } = settings;
  const model = await score.load(files);
  const negative = await negativeInputs(model, settings, files).catch(async (error: unknown) => {
    await model.close?.();
    throw error;
  });
  const { least = 1, most = 1 } = model.rowCost ?? {};
  return {
    ...model,
    inputs: { ...model.inputs, ...negative },
    rowCost: { least: active && !interval ? 2 * least : least, most: active ? 2 * most : most },
    // The inner model splits the doubled call, and its bounds do not hold for the guided density.
    maxRows: undefined,
    radius: undefined,
    lipschitz: undefined,
    bind: (ops) => bind(model, settings, ops),
  };
}

/**
 * Guidance: asks a model under the conditioning and under a negative one, in one call, and lets a guider combine the
 * two. It doubles the evaluations where it is active, and adds no rounds. A scale of 1 costs nothing.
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
    guider: optional(pluginOption("guider"), "How to combine the two answers; cfg if left out"),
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
  create(options): Score {
    const score = share(options.score);
    const guidedBy = (guider: Guider): Score => {
      const active = options.scale !== 1 || guider.actsAtOne === true;
      return { load: (files) => load({ ...options, score, guider, active }, files), guidedBy };
    };
    return guidedBy(options.guider ?? cfg());
  },
});
