import * as z from "zod/mini";
import { InputError } from "./errors.ts";
import { countOf, sizeOf } from "./limits.ts";
import { describe, suggest } from "./suggest.ts";

/** Numbers in a flat or nested list, a typed array, or a tensor's `data`. A boolean is 0 or 1. */
export type Numbers =
  | number
  | boolean
  | bigint
  | ArrayLike<number | bigint>
  | readonly Numbers[]
  | { readonly data: ArrayLike<number | bigint | boolean>; readonly shape?: readonly number[] };

/**
 * A model's extra inputs, by name. Each is one value for all samples, one for each sample of the run, or
 * `{ cycle: values }`, which gives sample i entry i mod n whatever `first` is.
 */
export type Conditioning = Readonly<Record<string, Numbers | { readonly cycle: Numbers }>>;

/** What comes before an input's name to make that of its negative, under guidance. */
export const NEGATIVE = "negative.";

/** An extra input that a model takes. */
export interface Input {
  /** Values per row; with `freeShape`, those of its fixed axes. */
  readonly size: number;
  /** One row's shape, where the model knows it and it is fixed. */
  readonly shape?: readonly number[];
  /** Set when its lengths change from run to run: one row's shape, with 0 for each axis that the values decide. */
  readonly freeShape?: readonly number[];
  /** Set when a run may leave it out: it is `optional`, or is `unused` even if given. It then has no condition. */
  readonly need?: "optional" | "unused";
  /** Set when values must be whole numbers, with their range. */
  readonly integer?: { readonly min: number; readonly max: number };
  /** What a run gets when it gives none. Without it the input is required. */
  readonly default?: ArrayLike<number>;
  /** A line for the end of any message that refuses it, such as the network's signature. */
  readonly hint?: string;
}

/** One extra input for the rows of a model call. */
export interface Condition {
  /** Values per row. */
  readonly size: number;
  /** One row's shape, for an input with a `freeShape`. */
  readonly shape?: readonly number[];
  /** The distinct entries, `size` values each. */
  readonly table: Float64Array;
  /** Each row's entry in the table. */
  readonly index: Int32Array;
}

/** The extra inputs of a model call, by name. */
export type Conditions = Readonly<Record<string, Condition>>;

/** The schema of `Conditioning`. Its values are checked against the model's inputs when a run starts. */
export const conditioningOption: z.ZodMiniType<Conditioning, Conditioning> = z.record(z.string(), z.custom<Numbers>());

/** `value` as a flat array of finite numbers. `field` names it in errors. */
export function flattenNumbers(value: unknown, field: string): Float64Array {
  const flat: number[] = [];
  const refuse = (entry: unknown): never => {
    throw new InputError(`"${field}" must hold finite numbers, received ${describe(entry)}`);
  };
  const visit = (entry: unknown, depth: number): void => {
    if (typeof entry === "number" && Number.isFinite(entry)) flat.push(entry);
    else if (typeof entry === "boolean") flat.push(Number(entry));
    else if (typeof entry === "bigint") {
      if (Number.isSafeInteger(Number(entry))) flat.push(Number(entry));
      else throw new InputError(`"${field}" must hold whole numbers below 2^53, received ${entry}`);
    } else if (depth < 12 && (Array.isArray(entry) || ArrayBuffer.isView(entry))) {
      const list = entry as ArrayLike<unknown>;
      const lengthOf = (item: unknown): number | undefined => (item as ArrayLike<unknown> | undefined)?.length;
      for (let i = 0; i < list.length; i++) {
        visit(list[i], depth + 1);
        if (lengthOf(list[i]) === lengthOf(list[0])) continue;
        throw new InputError(`"${field}" must have entries of one size, but entry ${i} differs from entry 0`);
      }
    } else refuse(entry);
  };
  const data = typeof value === "object" && value !== null && "data" in value ? value.data : value;
  if (data instanceof Float32Array || data instanceof Float64Array) {
    const bad = data.findIndex((entry) => !Number.isFinite(entry));
    return bad >= 0 ? refuse(data[bad]) : data instanceof Float64Array ? data : Float64Array.from(data);
  }
  visit(data, 0);
  return Float64Array.from(flat);
}

/** The shape that a tensor states or that nested lists have; none for a flat list, which is read row by row. */
export function statedShape(value: Numbers): readonly number[] | undefined {
  // ONNX Runtime and transformers.js call it "dims".
  const stated = Object(value).shape ?? Object(value).dims;
  if (Array.isArray(stated) && stated.every(Number.isInteger)) return stated;
  if (stated !== undefined) throw new InputError(`A "shape" must list whole numbers, received ${describe(stated)}`);
  const shape: number[] = [];
  for (let at = Object(value); (Array.isArray(at) || ArrayBuffer.isView(at)) && shape.length < 12; at = Object(at)[0]) {
    shape.push(Object(at).length);
  }
  return shape.length > 1 ? shape : undefined;
}

const freeText = (free: readonly number[]): string => free.map((length) => length || "any").join(", ");

/** One row's shape in what was given for an input with free axes. Flat values are one row, if one axis is free. */
function entryShape(value: Numbers, free: readonly number[], field: string): readonly number[] {
  const stated = statedShape(value);
  const open = free.filter((length) => length === 0).length;
  const shape = stated
    ? [...free.map(() => 1), ...stated].slice(-free.length)
    : open === 1
    ? free.map((length) => length || flattenNumbers(value, field).length / sizeOf(free.filter(Boolean)))
    : undefined;
  if (shape?.every((length, axis) => Number.isInteger(length) && length > 0 && (free[axis] || length) === length)) {
    return shape;
  }
  throw new InputError(
    `"${field}" must have shape [${freeText(free)}] for each sample, received ` +
      (stated ? `[${stated.join(", ")}]` : "a flat list that does not settle it. Give nested lists or { data, shape }"),
  );
}

/** Runs a check of an input, and adds the input's hint to a refusal. */
function hinted<Result>({ hint }: Input, check: () => Result): Result {
  try {
    return check();
  } catch (error) {
    throw hint && error instanceof InputError
      ? new InputError(`${error.message.replace(/\.?$/, ".")}\n${hint}`)
      : error;
  }
}

/** A conditioning value without its `cycle`. */
function entriesOf(value: Conditioning[string]): Numbers {
  return typeof value === "object" && value !== null && "cycle" in value ? value.cycle : value;
}

/** One row's shape, for each input with free axes that has a value. */
export function entryShapes(
  given: Conditioning,
  inputs: Readonly<Record<string, Input>>,
): Record<string, readonly number[]> {
  return Object.fromEntries(
    Object.entries(inputs).flatMap(([name, input]) => {
      const [value, { freeShape }] = [given[name] ?? input.default, input];
      return freeShape && value !== undefined
        ? [[name, hinted(input, () => entryShape(entriesOf(value), freeShape, `conditioning.${name}`))]]
        : [];
    }),
  );
}

/** The entries of one input, checked against what the model takes. */
export function checkInput(value: unknown, input: Input, field: string): Float64Array {
  const table = flattenNumbers(value, field);
  if (table.length === 0 || table.length % input.size !== 0) {
    throw new InputError(
      `"${field}" takes ${countOf(input.size, "value")} per sample, received ${table.length} in all`,
    );
  }
  const { integer, shape = [], freeShape } = input;
  const stated = statedShape(value as Numbers) ?? [];
  const [last, sorted] = [stated.slice(-shape.length), (axes: readonly number[]): string => `${axes.toSorted()}`];
  const swapped = !shape.includes(1) && `${last}` !== `${shape}` && sorted(last) === sorted(shape);
  if (swapped || (freeShape && stated.length > 0 && sizeOf(stated) !== table.length)) {
    const wanted = swapped ? `[${shape.join(", ")}] for each sample` : `as many values as that, not ${table.length}`;
    throw new InputError(`"${field}" has shape [${stated.join(", ")}], and must have ${wanted}`);
  }
  const bad = integer && table.find((entry) => !Number.isInteger(entry) || entry < integer.min || entry > integer.max);
  if (integer && bad !== undefined) {
    throw new InputError(`"${field}" must be a whole number from ${integer.min} to ${integer.max}, received ${bad}`);
  }
  return table;
}

/** Checks a run's conditioning, and returns the conditions of any `count` samples that begin `offset` into the run. */
export function resolveConditioning(
  given: Conditioning,
  inputs: Readonly<Record<string, Input>>,
  run: { readonly first: number; readonly samples: number },
): (offset: number, count: number) => Conditions {
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(inputs, name));
  if (unknown !== undefined) {
    throw new InputError(
      `The model takes no conditioning ${describe(unknown)}. ${suggest(unknown, Object.keys(inputs))}`,
    );
  }
  const shapes = entryShapes(given, inputs);
  const resolved = Object.entries(inputs).flatMap(([name, input]) =>
    hinted(input, () => {
      const value = given[name] ?? input.default;
      if (value === undefined && input.need) return [];
      const shape = shapes[name];
      const size = shape ? sizeOf(shape) : input.size;
      const field = `conditioning.${name}`;
      if (value === undefined) {
        const needed = input.freeShape ? `shape [${freeText(input.freeShape)}]` : input.size;
        throw new InputError(`"${field}" is missing: the model needs ${needed} per sample`);
      }
      const cycles = typeof value === "object" && "cycle" in value;
      const table = checkInput(entriesOf(value), { ...input, size }, field);
      const entries = table.length / size;
      if (!cycles && entries !== 1 && entries !== run.samples) {
        throw new InputError(
          `"${field}" has ${entries} entries for ${
            countOf(run.samples, "sample")
          }. Give one, one per sample, or { "cycle": [...] }.`,
        );
      }
      return { name, size, shape, table, entries, shift: cycles ? run.first : 0 };
    })
  );
  return (offset, count) =>
    Object.fromEntries(resolved.map(({ name, size, shape, table, entries, shift }) => {
      const index = Int32Array.from({ length: count }, (_, i) => (shift + offset + i) % entries);
      if (entries <= count) return [name, { size, shape, table, index }];
      return [name, { size, shape, table: expandCondition({ size, table, index }), index: index.map((_, i) => i) }];
    }));
}

/** A condition's values for each row, flat. */
export function expandCondition({ size, table, index }: Condition): Float64Array {
  const values = new Float64Array(index.length * size);
  index.forEach((entry, row) => values.set(table.subarray(entry * size, (entry + 1) * size), row * size));
  return values;
}

/** The same conditions for other rows. */
export function reindex(conditions: Conditions, rows: (index: Int32Array) => Int32Array): Conditions {
  return Object.fromEntries(
    Object.entries(conditions).map(([name, condition]) => [name, { ...condition, index: rows(condition.index) }]),
  );
}
