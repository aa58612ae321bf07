/** Which plugins go together, and which of them samplers share. */
import * as z from "zod/mini";
import { conditioningOption } from "../core/conditioning.ts";
import { InputError } from "../core/errors.ts";
import type { Files } from "../core/files.ts";
import { parseOptions } from "../core/options.ts";
import { type Expansion, pluginOption, ROLES } from "../core/plugin.ts";
import type { Score } from "../core/roles.ts";
import { share } from "../core/share.ts";
import { MAX_NESTING, type Pipeline } from "../core/spec.ts";

const declaration = z.strictObject({
  ...Object.fromEntries(ROLES.map((role) => [role, z.optional(pluginOption(role))])),
  conditioning: z.optional(conditioningOption),
});

/** The score, under the pipeline's guider if it has one. */
export function guidedScore({ score, guider }: Pipeline): Score | undefined {
  if (!score || !guider) return score;
  if (score.guidedBy) return score.guidedBy(guider);
  throw new InputError(`"guider" needs a "guidance" score, not "${score.type}". It is also an option of "guidance".`);
}

/** Throws unless the roles make a sampler. A preset that expands is checked again once it has. */
export function checkRoles(roles: Pipeline): Pipeline {
  parseOptions(declaration, roles, "Cannot build the pipeline");
  if (roles.preset && "expand" in roles.preset) return roles;
  if (!roles.score === !roles.target) {
    throw new InputError(
      roles.score ? 'Give either "score" or "target", not both.' : 'A "score" or a "target" is missing.',
    );
  }
  const foreign = roles.score
    ? ["integrator"] as const
    : ["process", "scheduler", "predictor", "encoder", "guider"] as const;
  const stray = foreign.find((role) => roles[role]);
  if (stray) throw new InputError(`"${stray}" does not go with a "${roles.score ? "score" : "target"}". Remove it.`);
  guidedScore(roles);
  return roles;
}

/** The same roles, made to load once for a sampler and all that `with` makes of it. */
export function sharedRoles<Roles extends Pipeline>(roles: Roles): Roles {
  const shared = { ...roles };
  for (const role of ["score", "target", "encoder", "codec"] as const) {
    if (roles[role]) Object.assign(shared, { [role]: share(roles[role]) });
  }
  const { preset } = roles;
  if (!preset || !("expand" in preset)) return shared;
  let expansion: Promise<Expansion> | undefined;
  const expand = (files: Files): Promise<Expansion> =>
    expansion ??= Promise.resolve().then(() => preset.expand(files)).then(sharedRoles, (error: unknown) => {
      expansion = undefined;
      throw error;
    });
  return { ...shared, preset: { ...preset, expand } };
}

/** A pipeline's own roles, laid over those that its preset expands to, which may expand in turn. */
export async function expanded(pipeline: Pipeline, files: Files, depth = 0): Promise<Expansion> {
  const { preset, ...own } = pipeline;
  if (!preset || !("expand" in preset)) return pipeline;
  if (depth > MAX_NESTING) throw new InputError(`"preset" expands more than ${MAX_NESTING} presets deep`);
  const { warnings: outer = [], ...roles } = await preset.expand(files);
  const given = Object.fromEntries(Object.entries(own).filter(([, plugin]) => plugin));
  const conditioning = { ...roles.conditioning, ...own.conditioning };
  const whole = await expanded(checkRoles({ ...roles, ...given, conditioning }), files, depth + 1);
  return { ...whole, warnings: [...outer, ...whole.warnings ?? []] };
}
