/** Short forms for the schemas of options. They are built on zod/mini, which is a third of the size of zod in a bundle. */
import * as z from "zod/mini";

/** The bounds of a number. `min` and `max` are themselves allowed; `above` and `below` are not. */
interface Bounds {
  readonly min?: number;
  readonly max?: number;
  readonly above?: number;
  readonly below?: number;
}

function bounded(schema: z.ZodMiniNumber<number>, bounds: Bounds): z.ZodMiniNumber<number> {
  const checks = { min: z.gte, max: z.lte, above: z.gt, below: z.lt };
  return schema.check(...Object.entries(bounds).map(([kind, bound]) => checks[kind as keyof Bounds](bound)));
}

/** A finite number. */
export function number(bounds: Bounds = {}): z.ZodMiniNumber<number> {
  return bounded(z.number(), bounds);
}

/** A whole number that f64 holds exactly. */
export function whole(bounds: Bounds = {}): z.ZodMiniNumber<number> {
  return bounded(z.int(), bounds);
}

/** A list with between `min` and `max` entries. */
export function list<Out, In>(
  entry: z.ZodMiniType<Out, In>,
  { min, max }: Pick<Bounds, "min" | "max"> = {},
): z.ZodMiniType<readonly Out[], readonly In[]> {
  return z.array(entry).check(...min ? [z.minLength(min)] : [], ...max ? [z.maxLength(max)] : []);
}

/** An option that must be given, with the line that listings and editors show for it. */
export function required<Schema extends z.ZodMiniType>(schema: Schema, description: string): Schema {
  return schema.check(z.describe(description));
}

/** An option that may be left out. */
export function optional<Schema extends z.ZodMiniType>(schema: Schema, description: string): z.ZodMiniOptional<Schema> {
  return required(z.optional(schema), description);
}

/** An option with a default. */
export function defaulted<Schema extends z.ZodMiniType>(
  schema: Schema,
  value: z.core.util.NoUndefined<z.output<Schema>>,
  description?: string,
): z.ZodMiniDefault<Schema> {
  return description === undefined ? z._default(schema, value) : required(z._default(schema, value), description);
}
