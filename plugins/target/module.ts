import * as z from "zod/mini";
import {
  countOf,
  definePlugin,
  type Density,
  describe,
  functionOption,
  importFunction,
  InputError,
  isHalfstepError,
  LIMITS,
  list,
  messageOf,
  ModelError,
  optional,
  type PluginFactory,
  refusePast,
  shapeOption,
  sizeOf,
  type Target,
} from "../../plugin.ts";
import { namesFor, namesOption } from "./names.ts";

/** A function of `rows` points, which are flat and row-major in `x`, in f64 on every back end. Sync or async. */
export type TargetFunction = (
  input: { readonly x: Float64Array; readonly rows: number; readonly signal?: AbortSignal },
) => ArrayLike<number> | PromiseLike<ArrayLike<number>>;

/** The options of {@link functionTarget}. Give `evaluate` or `path`, and `shape` or `names`. */
export interface FunctionTargetOptions {
  /** The gradient of the log density: as many values as `x` has. */
  readonly evaluate?: TargetFunction;
  /** A JavaScript module whose default export is the gradient. It may also export `logDensity`. */
  readonly path?: string;
  /** The shape of one sample. */
  readonly shape?: readonly number[];
  /** The parameters' names. */
  readonly names?: readonly string[];
  /** Where the search for the mode starts. Default: the origin. */
  readonly initial?: readonly number[];
  /** The log density up to a constant, one value per row. The gradient is checked against it before sampling. */
  readonly logDensity?: TargetFunction;
}

/** A call into unknown code may be slow to start, so it gets more rows than would stay in cache. */
const BATCH_VALUES = 2 ** 16;

/** Calls a user's function on points of `width` values, and checks that it returns `each` numbers for each. */
function checked(call: TargetFunction, what: string, width: number, each: number) {
  return async (x: Float64Array, signal?: AbortSignal): Promise<Float64Array> => {
    const rows = x.length / width;
    try {
      // Copied without a wait where possible, since a function may reuse its output array for an overlapping run.
      const pending = call({ x, rows, signal });
      const values = typeof pending === "object" && pending !== null && "then" in pending ? await pending : pending;
      if (values?.length === rows * each && typeof values[0] === "number") return new Float64Array(values);
      throw new ModelError(
        `The target's ${what} returned ${describe(values)} instead of ${countOf(rows * each, "number")} ` +
          `(${countOf(rows, "row")} of ${each}). Return one flat list for all the rows of x.`,
      );
    } catch (cause) {
      throw isHalfstepError(cause)
        ? cause
        : new ModelError(`The target's ${what} threw: ${messageOf(cause)}`, { cause });
    }
  };
}

/**
 * A density given by a JavaScript function for the gradient of its logarithm. Its type in specs is `module`.
 *
 * @example
 * ```ts
 * import { functionTarget, pipeline } from "@halfstep/diffusion";
 * const logistic = functionTarget({ names: ["x"], evaluate: ({ x }) => x.map((v) => -Math.tanh(v / 2)) });
 * const { data } = await pipeline({ target: logistic }).sample({ samples: 1000 });
 * ```
 */
export const functionTarget: PluginFactory<"target", FunctionTargetOptions> = definePlugin({
  role: "target",
  type: "module",
  summary: "Your own JavaScript function for the gradient of a log density",
  options: z.strictObject({
    evaluate: optional(functionOption<TargetFunction>(), "In code, the gradient itself"),
    path: optional(z.string().check(z.minLength(1)), "A module whose default export is ({ x, rows }) => gradient"),
    shape: optional(shapeOption, "The shape of one sample"),
    names: optional(namesOption, "The parameters' names"),
    initial: optional(list(z.number()), "Where the search for the mode starts; the origin if left out"),
    logDensity: optional(functionOption<TargetFunction>(), "In code, the log density, to check the gradient against"),
  }).check(z.refine(({ evaluate, path }) => !evaluate !== !path, 'give either "path" or, in code, "evaluate"')).check(
    z.refine(({ shape, names }) => shape || names, 'give "shape" or "names"'),
  ),
  create({ evaluate, path, initial, ...options }): Target {
    const shape = options.shape ?? [options.names!.length];
    const d = sizeOf(shape);
    refusePast(d, LIMITS.parameters, "parameters", 'Use a smaller "shape".');
    const names = namesFor(d, options.names);
    if (initial && initial.length !== d) {
      throw new InputError(`"initial" has ${countOf(initial.length, "value")} for ${countOf(d, "parameter")}`);
    }
    return {
      async load(files): Promise<Density> {
        const gradient = evaluate ?? await importFunction(path!, files) as TargetFunction;
        const height = options.logDensity ?? (path && (await files.import!(path)).logDensity);
        return {
          shape,
          names,
          guess: { centre: initial && Float64Array.from(initial) },
          gradient: checked(gradient, "gradient", d, d),
          logDensity: typeof height === "function" ? checked(height as TargetFunction, "logDensity", d, 1) : undefined,
          batchRows: BATCH_VALUES / d,
        };
      },
    };
  },
});
