/** The plugins that a request may choose for itself. */
import { InputError } from "../../core/errors.ts";
import { type JsonSchema, optionsSchema } from "../../core/json_schema.ts";
import { refusePast } from "../../core/limits.ts";
import { isRecord, parseOptions } from "../../core/options.ts";
import { type PluginFactory, type Role, ROLES } from "../../core/plugin.ts";
import { buildPlugin, type Pipeline, ROLES_BY_NAME } from "../../core/spec.ts";
import { describe, suggest, withArticle } from "../../core/suggest.ts";
import type { WindowsOptions } from "../../plugins/scheduler/windows.ts";

/** The roles that a request may replace. The others load models, which are the operator's. */
export const OVERRIDABLE = ["scheduler", "predictor", "corrector"] as const;

type Overridable = typeof OVERRIDABLE[number];

/** The plugins on offer. */
export interface Menu {
  /** The JSON Schema of each choice for a role. */
  schemas(role: Overridable): JsonSchema[];
  /** Builds a request's choices. A grid may have at most `steps` steps. */
  build(entries: Partial<Record<Overridable, unknown>>, steps: number): Pipeline;
}

function alternatives(schema: unknown): JsonSchema[] {
  if (!isRecord(schema)) return [];
  const { anyOf = [], oneOf = [], allOf = [] } = schema as JsonSchema;
  return [schema as JsonSchema, ...[...anyOf, ...oneOf, ...allOf].flatMap(alternatives)];
}

/** The menu of these plugins. Of two with one role and type, the later is used. */
export function createMenu(plugins: readonly PluginFactory[]): Menu {
  const offered = plugins.filter(({ role }) => OVERRIDABLE.some((each) => each === role));
  const factoriesOf = (role: string): Map<string, PluginFactory> =>
    new Map(offered.filter((factory) => factory.role === role).map((factory) => [factory.type, factory]));
  const schemas = new Map<PluginFactory, JsonSchema>();

  function schemaOf(factory: PluginFactory): JsonSchema {
    if (!schemas.has(factory)) {
      const own = optionsSchema(factory);
      schemas.set(factory, {
        ...own,
        title: factory.type,
        description: factory.summary,
        properties: { type: { const: factory.type }, ...own.properties },
        required: ["type", ...own.required ?? []],
      });
    }
    return schemas.get(factory)!;
  }

  /**
   * Refuses any text or key that a plugin's schema does not spell out. An outside plugin may take a path or an address
   * under any name, and no list of suspicious values would catch them all.
   */
  function refuseFreeText(value: unknown, candidates: readonly unknown[], field: string, steps: number): void {
    const options = candidates.flatMap(alternatives);
    if (typeof value === "string") {
      const words = options.flatMap((schema) => schema.enum ?? schema.const ?? []);
      if (words.includes(value)) return;
      throw new InputError(
        words.length > 0
          ? `"${field}" must be one of ${words.map(describe).join(", ")}, received ${describe(value)}`
          : `"${field}" cannot be text: a request gives numbers, true or false, and listed choices only.`,
      );
    }
    if (Array.isArray(value)) {
      const items = options.flatMap(({ items, prefixItems = [] }) => [items, ...prefixItems]);
      return value.forEach((item, i) =>
        typeof item === "number" || refuseFreeText(item, items, `${field}[${i}]`, steps)
      );
    }
    if (!isRecord(value)) return;
    const role = ROLES.find((role) => options.some((schema) => schema.role === role));
    if (role) return checkEntry(role, value, field, steps);
    const keys = options.flatMap(({ properties = {} }) => Object.keys(properties));
    for (const [key, inner] of Object.entries(value)) {
      if (!keys.includes(key)) {
        throw new InputError(`Unknown key ${describe(key)} in "${field}". ${suggest(key, keys)}`);
      }
      // An option that is named after a role holds such a plugin, whatever its schema.
      const byName = ROLES_BY_NAME.some((role) => role === key) && { role: key };
      refuseFreeText(inner, [byName, ...options.map(({ properties }) => properties?.[key])], `${field}.${key}`, steps);
    }
  }

  /** Checks a plugin's entry, at the top or nested in another's options, before any plugin sees it. */
  function checkEntry(role: Role, entry: unknown, field: string, steps: number): void {
    if (!OVERRIDABLE.some((each) => each === role)) {
      throw new InputError(`"${field}" holds ${withArticle(role)}, which a request cannot choose.`);
    }
    const factory = isRecord(entry) && factoriesOf(role).get(entry.type as string);
    // For an entry of no known type, this throws with the types that there are.
    if (!factory) return void buildPlugin(role, entry, offered);
    refuseFreeText(entry, [schemaOf(factory)], field, steps);
    if (role === "scheduler") refuseSteps(statedSteps(factory, entry), steps);
  }

  return {
    schemas: (role) => [...factoriesOf(role).values()].map(schemaOf),
    build(entries, steps): Pipeline {
      const given = OVERRIDABLE.filter((role) => entries[role] !== undefined && entries[role] !== null);
      for (const role of given) checkEntry(role, entries[role], role, steps);
      const roles: Pipeline = Object.fromEntries(
        given.map((role) => [role, buildPlugin(role, entries[role], offered)]),
      );
      const { scheduler } = roles;
      if (!scheduler) return roles;
      // A scheduler need not state its steps. Its grid is then refused before it is checked, cut up and costed.
      const grid: typeof scheduler.grid = (setting) => {
        const made = scheduler.grid(setting);
        refuseSteps(made.levels.length - 1, steps);
        return made;
      };
      return { ...roles, scheduler: { ...scheduler, grid } };
    },
  };
}

/** The steps that a scheduler's options promise. A million-step grid takes most of an edge worker's memory to build. */
function statedSteps({ schema }: PluginFactory, { type, ...options }: Record<string, unknown>): number {
  if (type !== "windows") return typeof options.steps === "number" ? options.steps : 0;
  const { start, stop, step, length } = parseOptions(schema, options, 'Cannot build scheduler "windows"') as Required<
    WindowsOptions
  >;
  return (start - stop) / Math.min(step, length) || 0;
}

function refuseSteps(count: number, limit: number): void {
  refusePast(count, limit, "steps", "Take fewer.");
}
