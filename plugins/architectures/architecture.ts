/** What an architecture is: a schema for its config.json, and a function from that config to a graph. */
import * as z from "zod/mini";
import { describe, InputError, list, messageOf, parseOptions, prefixed, whole } from "../../plugin.ts";
import { type EncodedGraph, GraphBuilder } from "./graph.ts";
import { type Checkpoint, Module } from "./weights.ts";

/** The newest release of diffusers whose constructors the schemas cover, as `releaseOf` counts. */
const KNOWN_RELEASE = 43;

type Json = Readonly<Record<string, unknown>>;

/** A network whose config has been checked. */
export interface Blueprint {
  /** Its config, with a default for each key that old releases did not write. */
  readonly config: Json;
  /** Its graph. Throws if a tensor is missing, left over or of the wrong shape. */
  build(checkpoint: Checkpoint, onCpu: boolean): EncodedGraph;
}

/** Checks a config. One that asks for what is not built gets an `InputError`: `failure`, the key, then `remedy`. */
export type Architecture = (json: Json, failure: string, remedy: string) => Blueprint;

/** A count of channels, features, heads or layers. */
export const count: z.ZodMiniNumber<number> = whole({ min: 1, max: 1 << 16 });

/** A list with an entry for each block. */
export function blocks<T>(entry: z.ZodMiniType<T, T>): z.ZodMiniType<readonly T[], readonly T[]> {
  return list(entry, { min: 1, max: 32 });
}

/** A list of kinds of block. The first releases wrote "UNetRes" before each name. */
export function blockTypes(...names: string[]): z.ZodMiniType<readonly string[], readonly string[]> {
  return blocks(z.pipe(z.string().check(z.overwrite((name) => name.replace(/^UNetRes/, ""))), z.enum(names)));
}

/** A key that does not change the network, so that any value will do. */
export const harmless: z.ZodMiniType = z.optional(z.unknown());

/** A switch. Python takes None for false, and published configs rely on that. */
export function flag(initial: boolean): z.ZodMiniType<boolean> {
  return z.pipe(z._default(z.nullable(z.boolean()), initial), z.transform((value: boolean | null) => value === true));
}

/** A key that changes the network in a way that is not built, and so must keep its default. */
export function only(value: string | boolean | null): z.ZodMiniType {
  const isDefault = (given: unknown): boolean => given === value || (value === false && given === null);
  return z.optional(z.unknown().check(z.refine(isDefault, `is supported only as ${describe(value)}`)));
}

/** A check that each of these keys, where it is a list, is as long as the first. */
export function sameLength<Config extends Json>(...keys: (keyof Config & string)[]): z.core.$ZodCheck<Config> {
  return z.superRefine((config: Config, context) => {
    const { length } = config[keys[0]] as unknown[];
    for (const key of keys) {
      const input = config[key];
      if (!Array.isArray(input) || input.length === length) continue;
      context.addIssue({ code: "custom", path: [key], input, message: `must be ${length} long, as "${keys[0]}" is` });
    }
  });
}

/** The release of diffusers that wrote a config, as 1000 major + minor. NaN if it does not say. */
export function releaseOf(config: Json): number {
  const [major, minor] = String(config._diffusers_version).split(".").map(Number);
  return 1000 * major + minor;
}

/** diffusers ignores a key that its class lacks, and so do we, unless a later release wrote it and may act on it. */
function refuseNewKeys(json: Json, known: readonly string[], failure: string): void {
  const isLater = releaseOf(json) > KNOWN_RELEASE;
  const key = Object.keys(json).find((key) =>
    json[key] !== null && json[key] !== false &&
    (key === "quantization_config" || (isLater && !key.startsWith("_") && !known.includes(key)))
  );
  if (key) throw new InputError(`${failure}: the key ${describe(key)} is not supported, and may change the network`);
}

/** Defines an architecture. `schema` lists every argument of the Python class, and `draw` adds the layers. */
export function defineArchitecture<Schema extends z.ZodMiniObject>(
  schema: Schema,
  draw: (root: Module, config: z.output<Schema>) => void,
): Architecture {
  return (json, failure, remedy) => {
    let config: z.output<Schema>;
    try {
      refuseNewKeys(json, Object.keys(schema.shape), failure);
      config = parseOptions(schema, json, failure) as z.output<Schema>;
    } catch (cause) {
      throw new InputError(`${messageOf(cause)}. ${remedy}`);
    }
    return {
      config: { ...json, ...config },
      build(checkpoint, onCpu) {
        const root = new Module(new GraphBuilder(onCpu), checkpoint);
        try {
          draw(root, config);
          root.refuseLeftovers();
        } catch (error) {
          throw prefixed(failure, error);
        }
        return root.graph.encode();
      },
    };
  };
}
