/** Gives each input of a network its sources, and picks its output: as the options say, or else where only one fits. */
import { describe, InputError } from "../../../plugin.ts";
import type { Ports } from "../../onnx/network.ts";
import type { Port } from "../../onnx/runtime.ts";
import type { SignatureOptions } from "./options.ts";
import {
  agree,
  type Axes,
  differingAxes,
  doubledAxis,
  isFixed,
  isFloat,
  onlyPort,
  portNamed,
  portText,
  USUAL_NAMES,
} from "./ports.ts";
import { STEP_SOURCES, type StepSource } from "./sources.ts";

/** One source of an input's values. An input may be called "state" and yet be conditioning, so a name is not enough. */
export interface Part {
  readonly source: "state" | "time" | StepSource | "conditioning";
  /** The conditioning's name, or else the source's own. */
  readonly name: string;
}

/** An input, and what goes into it. */
export interface Feed {
  readonly port: Port;
  /** Whether it has a batch axis. Without one, all rows of a call share its value. */
  readonly batched: boolean;
  /** Its axes for one row. */
  readonly axes: Axes;
  /** Several are joined along the channel axis. */
  readonly parts: readonly Part[];
}

/** Which input is which. */
export interface Assignment {
  readonly feeds: readonly Feed[];
  /** The first of them that takes the state. */
  readonly state: Feed;
  readonly output: Port;
  /** The output's axes for one row, if it declares them. */
  readonly outputAxes?: Axes;
  /** The rows that every call must have, if the network fixes them. */
  readonly fixedRows?: number;
}

/** Whether a part is one number per row. */
export const isScalar = ({ source }: Part): boolean => ["time", "endTime", "step", "steps"].includes(source);

const partOf = (name: string): Part => ({
  name,
  source: (["state", "time", ...STEP_SOURCES] as const).find((source) => source === name) ?? "conditioning",
});

/** The parts of the inputs that the options name. */
function namedParts(inputs: readonly Port[], options: SignatureOptions): Map<Port, Part[]> {
  const parts = new Map(
    Object.entries(options.wiring ?? {})
      .map(([name, sources]) => [portNamed(inputs, name, '"wiring" has'), [sources].flat().map(partOf)]),
  );
  for (const [field, source] of [["input", "state"], ["timeInput", "time"]] as const) {
    if (options[field] === undefined) continue;
    const port = portNamed(inputs, options[field], `"${field}" is`);
    if (!parts.has(port)) parts.set(port, [partOf(source)]);
    else if (!parts.get(port)!.some((part) => part.source === source)) {
      throw new InputError(`"${field}" is ${describe(port.name)}, which already has another source.`);
    }
  }
  return parts;
}

/** Works out which input is which, or throws an `InputError` that names the option to set. */
export function assignPorts({ inputs, outputs }: Ports, options: SignatureOptions): Assignment {
  const parts = namedParts(inputs, options);
  const unbatched = (options.unbatched ?? []).map((name) => portNamed(inputs, name, '"unbatched" has'));
  const taking = (source: Part["source"]): Port | undefined =>
    inputs.find((port) => parts.get(port)?.some((part) => part.source === source));
  const spare = (): Port[] => inputs.filter((port) => !parts.has(port));
  // An empty shape may be one that the network does not state.
  const relate = (test: (a: Axes, b: Axes) => boolean) => (input: Port, { shape: b = [] }: Port): boolean => {
    const [a = [], from] = [input.shape, unbatched.includes(input) ? 0 : 1];
    return a.length === 0 || b.length === 0 || test(a.slice(from), b.slice(from));
  };
  const alike = relate(agree);
  const answers = relate((a, b) => agree(a, b) || doubledAxis(a, b) >= 0);

  const findState = (): Port | undefined => {
    const floats = spare().filter(isFloat);
    const shaped = floats.filter((port) => port.shape?.length);
    const echoed = shaped.filter((port) => outputs.some((output) => answers(port, output)));
    const likely = [echoed, shaped].find((ports) => ports.length > 0) ?? floats;
    const isAnswered = (test: typeof alike) => (port: Port) => outputs.some((output) => test(port, output));
    return onlyPort(likely, "input", isAnswered(alike), isAnswered(relate((a, b) => `${a}` === `${b}`)));
  };
  const x = taking("state") ?? findState();
  if (!x) throw new InputError('it needs a floating-point input for the samples: wire one to "state".');
  if (!isFloat(x)) throw new InputError(`the state must go to a floating-point input, received ${portText(x)}.`);
  if (!parts.has(x)) parts.set(x, [partOf("state")]);

  const joined = parts.get(x)!.length > 1;
  const fitsState = joined ? relate((a, b) => a.length === b.length && differingAxes(a, b).length < 2) : answers;
  const offered = options.output === undefined ? outputs : [portNamed(outputs, options.output, '"output" is')];
  const fitting = offered.filter((port) => isFloat(port) && fitsState(x, port));
  const same = joined ? [] : fitting.filter((port) => alike(x, port));
  const output = onlyPort(same.length > 0 ? same : fitting, "output");
  if (!output) {
    throw new InputError(
      `it needs a floating-point output with the shape of ${portText(x)}, and has ${
        offered.map(portText).join(", ")
      }.` +
        (joined ? "" : ' If that input holds more than the state, list its parts in "wiring".'),
    );
  }

  const hasBatch = !unbatched.includes(x);
  const batch = hasBatch ? x.shape?.[0] : 1;
  const fixedRows = isFixed(batch) ? batch : undefined;
  // A first axis that is an inner one of another input, as a count of tokens is, cannot be the batch.
  const innerAxes = new Set(
    inputs.flatMap(({ shape = [] }) => shape.slice(1)).filter((axis) => axis && axis !== batch),
  );
  const feedOf = (port: Port): Feed => {
    const [first, ...rest] = port.shape ?? [];
    const isBatch = typeof first === "string" ? !innerAxes.has(first) : first === (fixedRows ?? NaN);
    const batched = hasBatch && !unbatched.includes(port) && (port === x || isBatch);
    const own: Part = { source: "conditioning", name: port.name };
    return { port, batched, axes: batched ? rest : port.shape ?? [], parts: parts.get(port) ?? [own] };
  };

  if (!taking("time")) {
    const single = spare().filter((port) =>
      port.type !== "bool" && feedOf(port).axes.every((axis) => axis === 1 || !isFixed(axis))
    );
    // A network that is told its step need not take a time, so only a name can then mark one.
    const stepped = taking("step");
    const time = onlyPort(
      single.filter((port) => !stepped || USUAL_NAMES.timeInput.test(port.name)),
      "timeInput",
      (port) => !port.optional,
    );
    if (time) parts.set(time, [partOf("time")]);
    else if (!stepped) throw new InputError("it needs an input for the time, with one number per row or per call.");
  }

  const feeds = inputs.map(feedOf);
  const outputAxes = output.shape?.length ? output.shape.slice(hasBatch ? 1 : 0) : undefined;
  return { feeds, state: feeds[inputs.indexOf(x)], output, outputAxes, fixedRows };
}
