/** Tagged errors as plain data, since neither a structured clone nor JSON keeps a class. */
import {
  BackendError,
  DivergenceError,
  type HalfstepError,
  InputError,
  ModelError,
  PluginError,
  toTagged,
} from "../core/errors.ts";

/** An error on its way from a worker. */
export interface Failure {
  readonly tag: string;
  readonly message: string;
}

const KINDS = { InputError, ModelError, DivergenceError, BackendError, PluginError };

/** Anything thrown, as data. */
export function packError(thrown: unknown): Failure {
  const { _tag: tag, message } = toTagged(thrown);
  return { tag, message };
}

/** The error again, in its own class. */
export function unpackError({ tag, message }: Failure): HalfstepError {
  return new (Object.hasOwn(KINDS, tag) ? KINDS[tag as keyof typeof KINDS] : PluginError)(message);
}
