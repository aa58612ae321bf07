import * as z from "zod/mini";
import { countOf, InputError, LIMITS, list } from "../../plugin.ts";

/** The schema of the parameters' names. */
export const namesOption: z.ZodMiniType<readonly string[], readonly string[]> = list(z.string().check(z.minLength(1)), {
  min: 1,
  max: LIMITS.parameters,
}).check(z.refine((names) => new Set(names).size === names.length, "must not repeat a name"));

/** The names that were given for `count` parameters, or else x0, x1 and so on. */
export function namesFor(count: number, given: readonly string[] | undefined): readonly string[] {
  if (given && given.length !== count) {
    throw new InputError(`"names" has ${given.length} for ${countOf(count, "parameter")}`);
  }
  return given ?? Array.from({ length: count }, (_, i) => `x${i}`);
}
