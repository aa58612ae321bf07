/** Tells a network's inputs and outputs apart by their types, shapes and names. */
import { describe, InputError, suggest } from "../../../plugin.ts";
import type { Port } from "../../onnx/runtime.ts";

/** The lengths of a tensor's axes. A string is a free axis, and free axes of one name are meant to be as long. */
export type Axes = readonly (number | string)[];

/** The names that diffusers, Optimum and most hand-written networks use. They only break ties. */
export const USUAL_NAMES = {
  input: /^(x|x_?t|sample|latents?|latent_model_input|hidden_states|input)$/i,
  timeInput: /^(t|times?|time_?steps?|sigmas?)$/i,
  output: /^(out_sample|out_hidden_states|sample|noise|noise_pred|eps|epsilon|velocity|output)$/i,
} as const;

/** Whether an axis has one length in every call. */
export const isFixed = (axis: unknown): axis is number => typeof axis === "number";

/** Whether a port holds floating-point numbers. */
export const isFloat = ({ type }: Port): boolean => type?.startsWith("float") === true;

/** Axes as messages print them. */
export const axesText = (axes: Axes = []): string =>
  `[${axes.map((axis) => isFixed(axis) ? axis : axis.replace(/\p{C}/gu, "?") || "?").join(", ")}]`;

/** A port as messages print it. */
export const portText = ({ name, type, shape }: Port): string =>
  `${describe(name)} (${type ?? "no tensor"} ${axesText(shape)})`;

/** The indices of the axes whose fixed lengths differ. */
export function differingAxes(a: Axes, b: Axes): number[] {
  return [...a.keys()].filter((i) => isFixed(a[i]) && isFixed(b[i]) && a[i] !== b[i]);
}

/** Whether one tensor could have both shapes. */
export function agree(a: Axes, b: Axes): boolean {
  return a.length === b.length && differingAxes(a, b).length === 0;
}

/** The channel axis, first or last, along which `output` is twice `state` and otherwise like it; or else -1. */
export function doubledAxis(state: Axes, output: Axes): number {
  const [axis, ...more] = state.length === output.length ? differingAxes(state, output) : [];
  const isChannel = axis === 0 || axis === state.length - 1;
  return isChannel && more.length === 0 && output[axis] === 2 * Number(state[axis]) ? axis : -1;
}

/** The port that `field` names. */
export function portNamed(ports: readonly Port[], name: string, field: string): Port {
  const port = ports.find((each) => each.name === name);
  if (port) return port;
  throw new InputError(`${field} ${describe(name)}. ${suggest(name, ports.map((each) => each.name))}`);
}

/** The one candidate that is left after keeping those with a usual name, and then those that pass each test, if any do. */
export function onlyPort(
  candidates: readonly Port[],
  field: keyof typeof USUAL_NAMES,
  ...tests: ((port: Port) => boolean)[]
): Port | undefined {
  const best = [(port: Port) => USUAL_NAMES[field].test(port.name), ...tests]
    .reduce((left, test) => left.some(test) ? left.filter(test) : left, candidates);
  if (best.length < 2) return best[0];
  throw new InputError(`set "${field}" to one of ${candidates.map(portText).join(", ")}.`);
}
