/** All that is known of how to call a network before any run, wherever it runs. */
import {
  describe,
  type Input,
  InputError,
  LIMITS,
  messageOf,
  type Model,
  refusePast,
  sizeOf,
  suggest,
} from "../../../plugin.ts";
import type { Ports } from "../../onnx/network.ts";
import { ELEMENT_TYPES } from "../../onnx/tensors.ts";
import { type Assignment, assignPorts, type Feed, isScalar, type Part } from "./assign.ts";
import type { SignatureOptions } from "./options.ts";
import { agree, type Axes, axesText, differingAxes, isFixed, isFloat, portText } from "./ports.ts";

/** How to call a network. */
export interface Signature extends Assignment {
  /** The axis of a row along which lists of sources are joined. */
  readonly channelAxis: number;
  /** What a sample's shape must agree with, if the network says. */
  readonly stateAxes?: Axes;
  /** A sample's shape in a run that gives none. An axis that is still open is 0. */
  readonly shape: readonly number[];
  /** The extra inputs, by their names in a run. */
  readonly inputs: NonNullable<Model["inputs"]>;
  /** Whether the network takes whole timesteps only. */
  readonly integerTime: boolean;
  /** Its inputs and outputs in a sentence, for the end of a message. */
  readonly text: string;
}

const lengthsOf = (axes: Axes): number[] => axes.map((axis) => isFixed(axis) ? axis : 0);
const replaced = (axes: Axes, at: number, length: number | string): Axes =>
  axes.map((old, i) => i === at ? length : old);
const isState = ({ source }: Part): boolean => source === "state" || source === "previous";

/** The axis along which a feed's parts are joined. */
export function joinAxis({ axes }: Feed, { state, channelAxis }: Pick<Signature, "state" | "channelAxis">): number {
  return axes.length === state.axes.length ? channelAxis : 0;
}

/** The channels that each of a joined feed's parts of one kind gets, when all the others are known. Else 0. */
function channelsLeft(
  feed: Feed,
  axis: number,
  isMeant: (part: Part) => boolean,
  known: (part: Part) => number,
): number {
  const others = feed.parts.filter((part) => !isMeant(part)).map((part) => isScalar(part) ? 1 : known(part));
  const left = (Number(feed.axes[axis]) - others.reduce((a, b) => a + b, 0)) / (feed.parts.length - others.length);
  return !others.includes(0) && isFixed(feed.axes[axis]) && Number.isInteger(left) && left > 0 ? left : 0;
}

/** The state's axes and its default shape. A joined input says little of the state's channels, but the output does. */
function stateShape(
  { state, outputAxes }: Assignment,
  axis: number,
  { shape, inputShapes }: SignatureOptions,
): Pick<Signature, "stateAxes" | "shape"> {
  const joined = state.parts.length > 1;
  if (!state.port.shape?.length) return { shape: shape ?? [0] };
  const stateAxes = joined ? replaced(state.axes, axis, "") : state.axes;
  if (shape && !agree(stateAxes, shape)) {
    throw new InputError(
      `"shape" must be ${axesText(stateAxes)} to fit ${portText(state.port)}, received ${axesText(shape)}.`,
    );
  }
  if (shape || !joined) return { stateAxes, shape: shape ?? lengthsOf(stateAxes) };
  const [given, answered] = [state.axes[axis], lengthsOf(outputAxes ?? [])[axis] ?? 0];
  const channels = channelsLeft(state, axis, isState, ({ name }) => inputShapes?.[name]?.[axis] ?? 0) ||
    (isFixed(given) && answered >= given && answered % 2 === 0 ? answered / 2 : answered);
  return { stateAxes, shape: lengthsOf(replaced(stateAxes, axis, channels)) };
}

/** What a run must give for one part of a feed. */
function inputOf(
  feed: Feed,
  part: Part,
  known: Omit<Signature, "inputs" | "integerTime">,
  options: SignatureOptions,
): Input {
  const [axis, joined] = [joinAxis(feed, known), feed.parts.length > 1];
  const open = joined ? replaced(feed.axes, axis, "") : feed.axes;
  const given = options.inputShapes?.[part.name];
  if (given && !agree(open, given)) {
    throw new InputError(
      `"inputShapes.${part.name}" must be ${axesText(open)} to fit ${portText(feed.port)}, received ${
        axesText(given)
      }.`,
    );
  }
  const channelsOf = (other: Part): number =>
    (isState(other) ? known.shape : options.inputShapes?.[other.name])?.[axis] ?? 0;
  const shape = given ??
    lengthsOf(joined ? replaced(open, axis, channelsLeft(feed, axis, (other) => other === part, channelsOf)) : open);
  return {
    size: sizeOf(shape.filter(Boolean)),
    ...shape.includes(0) ? { freeShape: shape } : { shape },
    integer: ELEMENT_TYPES[feed.port.type!].integer,
    need: feed.port.optional && !joined ? "optional" : undefined,
    hint: known.text,
  };
}

/** Refuses a feed that no run could fill. */
function checkFeed({ port, axes, parts }: Feed, { fixedRows = 1 }: Assignment): void {
  if (!Object.hasOwn(ELEMENT_TYPES, port.type ?? "")) {
    throw new InputError(`the input ${portText(port)} must be one of ${Object.keys(ELEMENT_TYPES).join(", ")}.`);
  }
  const values = sizeOf(axes.filter(isFixed)) * fixedRows;
  if (values === 0) throw new InputError(`the input ${describe(port.name)} has an axis of length 0.`);
  refusePast(values, LIMITS.resultValues, `values in ${describe(port.name)}`, "Export it with a free batch axis.");
  const misfit = (reason: string): Error =>
    new InputError(
      `${portText(port)} cannot take ${parts.map(({ name }) => describe(name)).join(" and ")}: ${reason}.`,
    );
  if (parts.length > 1 && axes.length === 0) throw misfit("it has no channel axis to join them along");
  if (parts.some(isState) && !isFloat(port)) throw misfit("it must hold floating-point numbers");
  if (parts.some(isScalar) && port.type === "bool") throw misfit("it must hold numbers");
  if (parts.length === 1 && isScalar(parts[0]) && values > fixedRows) throw misfit("it must hold one number per row");
}

function settle(ports: Ports, options: SignatureOptions, text: string): Signature {
  const assignment = assignPorts(ports, options);
  const { feeds, state, outputAxes } = assignment;
  feeds.forEach((feed) => checkFeed(feed, assignment));
  // Channels come first, unless a joined input is wider than the output along another axis.
  const channelAxis = state.parts.length > 1 ? differingAxes(state.axes, outputAxes ?? [])[0] ?? 0 : 0;
  const known = { ...assignment, text, channelAxis, ...stateShape(assignment, channelAxis, options) };
  const inputs = Object.fromEntries(
    feeds.flatMap((feed) =>
      feed.parts.filter(({ source }) => source === "conditioning")
        .map((part) => [part.name, inputOf(feed, part, known, options)])
    ),
  );
  const unknown = Object.keys(options.inputShapes ?? {}).find((name) => !Object.hasOwn(inputs, name));
  if (unknown !== undefined) {
    throw new InputError(`"inputShapes" has ${describe(unknown)}. ${suggest(unknown, Object.keys(inputs))}`);
  }
  const whole = feeds.find(({ port, parts }) =>
    !isFloat(port) && parts.some(({ source }) => /^(time|endTime)$/.test(source))
  );
  if (whole && options.integerTime === false) {
    throw new InputError(`"integerTime" cannot be false for ${portText(whole.port)}.`);
  }
  return { ...known, inputs, integerTime: options.integerTime ?? whole !== undefined };
}

/** Works out how to call a network, or throws an `InputError` that names the option to set and lists the ports. */
export function readSignature(ports: Ports, options: SignatureOptions): Signature {
  const [inputs, outputs] = [ports.inputs, ports.outputs].map((all) => all.slice(0, 32).map(portText).join(", "));
  const text = `The network takes ${inputs}, and returns ${outputs}.`;
  try {
    return settle(ports, options, text);
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${messageOf(error)}\n${text}`) : error;
  }
}
