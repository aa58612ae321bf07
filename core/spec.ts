import * as z from "zod/mini";
import { type Conditioning, conditioningOption } from "./conditioning.ts";
import { InputError } from "./errors.ts";
import { isRecord, parseOptions } from "./options.ts";
import { isPlugin, type Plugin, type PluginFactory, type Role, ROLES } from "./plugin.ts";
import { describe, suggestType } from "./suggest.ts";

/** A sampler's declaration: a plugin for each role that is not left to a preset or a default. */
export type Pipeline = { readonly [R in Role]?: Plugin<R> } & {
  /** The conditioning of runs that give none. */
  readonly conditioning?: Conditioning;
};

/** The newest version of the spec format. */
export const SPEC_VERSION = 1;

const MAX_NESTING = 8;

const envelope = z.strictObject({
  $schema: z.optional(z.string()),
  version: z.optional(z.literal(SPEC_VERSION)),
  ...Object.fromEntries(ROLES.map((role) => [role, z.optional(z.unknown())])),
  conditioning: z.optional(conditioningOption),
});

/** Builds one entry of a spec. Of two factories with one type, the later is used. */
export function buildPlugin<R extends Role>(
  role: R,
  entry: unknown,
  plugins: readonly PluginFactory[],
  depth = 0,
): Plugin<R> {
  const factories = plugins.filter((factory) => factory.role === role);
  const types = [...new Set(factories.map(({ type }) => type))];
  if (depth > MAX_NESTING) throw new InputError(`"${role}" is nested more than ${MAX_NESTING} plugins deep`);
  if (!isRecord(entry) || typeof entry.type !== "string") {
    const example = JSON.stringify({ type: types.find((type) => type === entry) ?? types[0] });
    throw new InputError(
      `"${role}" must be an object with a "type", such as ${example}, received ${describe(entry)}. ` +
        `Known: ${types.join(", ")}.`,
    );
  }
  const { type, ...options } = entry;
  const factory = factories.findLast((candidate) => candidate.type === type);
  if (!factory) throw new InputError(`Unknown ${role} type ${describe(type)}. ${suggestType(type, types)}`);
  for (const inner of ROLES) {
    if (isRecord(options[inner])) options[inner] = buildPlugin(inner, options[inner], plugins, depth + 1);
  }
  return factory(options as never) as unknown as Plugin<R>;
}

/** Builds every plugin of a parsed JSON spec. A role that is `null` counts as left out. */
export function parseSpec(json: unknown, plugins: readonly PluginFactory[]): Pipeline {
  if (!isRecord(json)) {
    throw new InputError(`A spec must be an object with a "score" or a "target", received ${describe(json)}`);
  }
  if (typeof json.version === "number" && json.version > SPEC_VERSION) {
    throw new InputError(`The spec has "version" ${json.version}, but this release reads up to ${SPEC_VERSION}.`);
  }
  const { conditioning } = parseOptions(envelope, json, "Cannot read the spec");
  const given = ROLES.filter((role) => json[role] !== undefined && json[role] !== null);
  const roles = Object.fromEntries(given.map((role) => [role, buildPlugin(role, json[role], plugins)]));
  return conditioning ? { ...roles, conditioning } : roles;
}

/** The spec entry of a plugin, with nested plugins as entries too. It is JSON if its options were. */
export function entryOf({ type, options }: Pick<Plugin, "type" | "options">): Record<string, unknown> {
  const nested = ROLES.flatMap((role) => isPlugin(options[role], role) ? [[role, entryOf(options[role])]] : []);
  return { type, ...options, ...Object.fromEntries(nested) };
}

/** The spec that `parseSpec` would turn back into this pipeline. */
export function specOf(pipeline: Pipeline): Record<string, unknown> {
  const entries = ROLES.flatMap((role) => pipeline[role] ? [[role, entryOf(pipeline[role])]] : []);
  return { ...Object.fromEntries(entries), ...pipeline.conditioning && { conditioning: pipeline.conditioning } };
}
