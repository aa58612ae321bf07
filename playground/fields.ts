/** What the forms offer, read from the built-in plugins' schemas. */
import { type JsonSchema, optionsSchema } from "../core/json_schema.ts";
import { builtins, type PluginFactory } from "../mod.ts";
import { type FormRole, TUNED_EVALUATIONS, type Value } from "./setup.ts";

/** One option of a plugin. */
export interface Field {
  readonly name: string;
  readonly description: string;
  /** The values to choose from. Without them, the value is typed. */
  readonly choices?: readonly Value[];
  /** Whether it is a list of numbers. */
  readonly list?: boolean;
  readonly fallback?: Value;
  readonly required?: boolean;
}

/** The built-in plugins of a role, by name. */
export function pluginsOf(role: FormRole): PluginFactory[] {
  return builtins.filter((factory) => factory.role === role).sort((a, b) => a.type < b.type ? -1 : 1);
}

/** The options that a form can give: choices, numbers and lists. Free text could name a file, so it has no field. */
export function fieldsOf(factory: PluginFactory): Field[] {
  // Nobody types weights: the page fits them, to a budget.
  if (factory.type === "tuned") {
    return [{
      name: "evaluations",
      description: "Tunes to the target here, for this budget",
      fallback: TUNED_EVALUATIONS,
    }];
  }
  const { properties = {}, required = [] } = optionsSchema(factory);
  return Object.entries(properties as Record<string, JsonSchema>).flatMap(([name, schema]) => {
    const choices = schema.type === "boolean" ? [false, true] : schema.enum as Value[] | undefined;
    if (!choices && !["number", "integer", "array"].includes(String(schema.type))) return [];
    return {
      name,
      description: schema.description ?? "",
      choices,
      list: schema.type === "array",
      fallback: schema.default as Value | undefined,
      required: required.includes(name),
    };
  });
}

const numberOrText = (text: string): number | string => Number.isFinite(Number(text)) ? Number(text) : text;

/** The value that typed text stands for. Blank text leaves the option out. */
export function parseValue(text: string, list = false): Value | undefined {
  if (text.trim() === "") return undefined;
  return list ? text.split(/[\s,[\]]+/).filter(Boolean).map(numberOrText) : numberOrText(text);
}

/** A value as a field shows it. */
export function formatValue(value: Value | undefined): string {
  return [value ?? []].flat().join(", ");
}
