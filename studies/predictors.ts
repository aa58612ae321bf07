/** Which predictors take part in a study, and how many steps a budget buys them. */
import * as z from "zod/mini";
import { InputError, messageOf } from "../core/errors.ts";
import { type JsonSchema, optionsSchema } from "../core/json_schema.ts";
import type { Level } from "../core/levels.ts";
import type { Plugin, PluginFactory } from "../core/plugin.ts";
import type { Cost, Predictor } from "../core/roles.ts";
import { buildPlugin } from "../core/spec.ts";
import { describe } from "../core/suggest.ts";

type Entry = Readonly<Record<string, unknown>>;

/** A predictor with its options. */
export interface NamedPredictor {
  /** Its type and the options that are not defaults, as `--predictors` takes them. */
  readonly name: string;
  /** Its spec entry, without those defaults. */
  readonly entry: Entry;
  readonly predictor: Plugin<"predictor">;
  /** Whether it is the spec's own. */
  readonly own: boolean;
  /** Set when it comes from a tuned spec, with a grid of its own that runs to the spec's end. */
  readonly tuned?: boolean;
}

/** A predictor that takes no part. */
export interface LeftOut {
  readonly name: string;
  readonly reason: string;
}

/** Multistep solvers default to order 2, and order 3 is often the better one at larger budgets. */
const HIGH_ORDER = 3;

/** Parses `type` or `type:option=value:option=value`. A value is JSON, or else a word. */
function parseName(text: string): Entry {
  const [type, ...settings] = text.trim().split(":");
  const options = settings.map((setting) => {
    const [, key, value] = /^([^=]+)=(.+)$/s.exec(setting) ?? [];
    if (!key) {
      throw new InputError(`--predictors takes names such as ddim or dpm-solver:order=3, received ${describe(text)}`);
    }
    try {
      return [key, JSON.parse(value)];
    } catch {
      return [key, value];
    }
  });
  return { ...Object.fromEntries(options), type };
}

function nameOf({ type, ...options }: Entry): string {
  const shown = (value: unknown): string => typeof value === "string" ? value : JSON.stringify(value) ?? "(code)";
  return [type, ...Object.entries(options).map(([key, value]) => `${key}=${shown(value)}`)].join(":");
}

function optionOf(factory: PluginFactory | undefined, key: string): JsonSchema {
  const option = factory && optionsSchema(factory).properties?.[key];
  return typeof option === "object" ? option : {};
}

/** A factory at its defaults, and at `HIGH_ORDER` if it has an `order` option that takes it. */
function variantsOf(factory: PluginFactory): Entry[] {
  const { type, schema } = factory;
  const high = "default" in optionOf(factory, "order") && z.safeParse(schema, { order: HIGH_ORDER }).success;
  return high ? [{ type }, { type, order: HIGH_ORDER }] : [{ type }];
}

/**
 * The predictors that `wanted` names, or else the spec's own and all of the registry's. A named one that cannot be
 * built is an `InputError`; any other is left out.
 */
export function choosePredictors(
  registry: readonly PluginFactory[],
  own: Entry,
  wanted?: readonly string[],
): { chosen: NamedPredictor[]; leftOut: LeftOut[] } {
  const factories = new Map(registry.filter(({ role }) => role === "predictor").map((f) => [f.type, f]));
  const plain = ({ type, ...options }: Entry): Entry => {
    const changed = Object.entries(options).filter(([key, value]) =>
      value !== undefined && value !== optionOf(factories.get(String(type)), key).default
    );
    return { type, ...Object.fromEntries(changed.sort(([a], [b]) => a < b ? -1 : 1)) };
  };
  const entries = wanted?.map(parseName) ??
    [own, ...[...factories.values()].flatMap(variantsOf)].filter(({ type }) => type !== "tuned");
  const [chosen, leftOut]: [NamedPredictor[], LeftOut[]] = [[], []];
  for (const [name, entry] of new Map(entries.map(plain).map((entry) => [nameOf(entry), entry]))) {
    try {
      const predictor = buildPlugin("predictor", entry, registry);
      chosen.push({ name, entry, predictor, own: name === nameOf(plain(own)) });
    } catch (error) {
      if (wanted) throw error;
      const reason = factories.has(String(entry.type))
        ? `it does not build from its defaults, so give its options in --predictors. ${messageOf(error)}`
        : "it belongs to the spec's preset, and runs only on that preset's grid.";
      leftOut.push({ name, reason });
    }
  }
  return { chosen, leftOut };
}

/** The work of a predictor over some levels, in one window. */
export function costOf(predictor: Predictor, levels: readonly Level[]): Cost {
  return predictor.cost({ levels, firstStep: 0, totalSteps: levels.length - 1 });
}

/** The model calls in a row that a predictor takes over some levels. An adaptive one is charged its least. */
export function callsOf(predictor: Predictor, levels: readonly Level[]): number {
  const cost = costOf(predictor, levels);
  return (cost.least ?? cost).rounds;
}

/** The most steps, up to `most`, that a budget of calls pays for. It may be none. */
export function stepsWithin(
  predictor: Predictor,
  grid: (steps: number) => Level[],
  budget: number,
  most: number = budget,
): number {
  let [fits, exceeds] = [0, Math.min(budget, most) + 1];
  while (exceeds - fits > 1) {
    const middle = (fits + exceeds) >> 1;
    if (callsOf(predictor, grid(middle)) <= budget) fits = middle;
    else exceeds = middle;
  }
  return fits;
}
