import * as z from "zod/mini";
import { prefixed } from "./errors.ts";
import type { Integrator, Target, TargetPreset } from "./langevin.ts";
import { parseOptions } from "./options.ts";
import type { Corrector, Predictor, Process, Scheduler, Score, ScorePreset } from "./roles.ts";
import { withArticle } from "./suggest.ts";

/** The contract of each role. */
export interface Contracts {
  /** How the model's time maps to a noise level. */
  readonly process: Process;
  /** What the model says. */
  readonly score: Score;
  /** Which levels to visit. */
  readonly scheduler: Scheduler;
  /** How to cross a window. */
  readonly predictor: Predictor;
  /** How to mix at a fixed level. */
  readonly corrector: Corrector;
  /** A fixed density, for log-concave sampling. */
  readonly target: Target;
  /** How to move through a target. */
  readonly integrator: Integrator;
  /** A ready-made choice of the other roles. */
  readonly preset: ScorePreset | TargetPreset;
}

/** The name of a role. */
export type Role = keyof Contracts;

/** Every role, in the order that specs and listings use. */
export const ROLES: readonly Role[] = [
  "preset",
  "process",
  "score",
  "scheduler",
  "predictor",
  "corrector",
  "target",
  "integrator",
];

/** What a factory returns: its role's contract, and the spec entry that would build it again. */
export type Plugin<R extends Role = Role> = Contracts[R] & {
  /** The role that it fills. */
  readonly role: R;
  /** Its name in specs. */
  readonly type: string;
  /** The options as they were given. */
  readonly options: Readonly<Record<string, unknown>>;
};

/** All that there is to say about a plugin. */
export interface PluginDefinition<R extends Role, Options, Parsed> {
  /** The role that it fills. */
  readonly role: R;
  /** Its name in specs, in kebab case. */
  readonly type: string;
  /** One line for listings. */
  readonly summary: string;
  /** A `z.strictObject`, from zod or zod/mini. In a spec, an option that is named after a role holds a plugin of that role. */
  readonly options: z.core.$ZodType<Parsed, Options>;
  /** Builds the plugin from checked options. */
  create(options: Parsed): Contracts[R];
}

/** Checks options and builds a plugin. Pass it in `plugins` to make its type known to `fromSpec`. */
export interface PluginFactory<R extends Role = Role, Options = never> {
  /** Throws an `InputError` for wrong options, which may be left out when none is required. */
  (...options: Record<never, never> extends Options ? [options?: Options] : [options: Options]): Plugin<R>;
  /** The role that it fills. */
  readonly role: R;
  /** Its name in specs. */
  readonly type: string;
  /** One line for listings. */
  readonly summary: string;
  /** The schema of its options. */
  readonly schema: z.core.$ZodType;
}

/** The options of a plugin that has none. */
export type NoOptions = Record<string, never>;

/** Turns one definition into a typed factory, a spec entry, a JSON Schema and a row in listings. */
export function definePlugin<R extends Role, Options, Parsed>(
  { role, type, summary, options: schema, create }: PluginDefinition<R, Options, Parsed>,
): PluginFactory<R, Options> {
  const failure = `Cannot build ${role} "${type}"`;
  const factory = (options: unknown = {}): Plugin<R> => {
    const parsed = parseOptions(schema, options, failure);
    try {
      return Object.assign(create(parsed), { role, type, options: options as Record<string, unknown> });
    } catch (error) {
      throw prefixed(failure, error);
    }
  };
  return Object.assign(factory, { role, type, summary, schema }) as PluginFactory<R, Options>;
}

/** Whether `value` is a built plugin of a role. */
export function isPlugin<R extends Role>(value: unknown, role: R): value is Plugin<R> {
  return typeof value === "object" && value !== null && "role" in value && value.role === role;
}

/** The two factories that share a type in specs, and so are taken for each other in code. */
const NAMESAKES: Partial<Record<Role, string>> = { corrector: "ulmc", integrator: "ulmcIntegrator" };

/** The schema of an option that holds another plugin. Name the option after the role. */
export function pluginOption<R extends Role>(role: R): z.ZodMiniType<Plugin<R>, Plugin<R>> {
  const example = NAMESAKES[role] ? `, such as ${NAMESAKES[role]}()` : "";
  const message = `must be what ${withArticle(role)} factory returns${example}`;
  return z.custom<Plugin<R>>((value) => isPlugin(value, role), message).check(z.meta({ type: "object" }));
}
