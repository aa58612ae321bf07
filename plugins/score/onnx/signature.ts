import { describe, type Input, InputError, LIMITS, refusePast, sizeOf, suggest } from "../../../plugin.ts";
import type { Port, Session } from "./runtime.ts";
import { ELEMENT_TYPES } from "./tensors.ts";

/** What a model may leave unclear about its inputs and outputs. */
export interface SignatureOptions {
  /** The input that takes the noisy samples. */
  readonly input?: string;
  /** The input that takes the time. */
  readonly timeInput?: string;
  /** The output that holds the prediction. */
  readonly output?: string;
  /** The shape of one sample. Needed where the model leaves an axis free. */
  readonly shape?: readonly number[];
  /** The shape per sample of each conditioning input that has a free axis, such as a prompt's length. */
  readonly inputShapes?: Readonly<Record<string, readonly number[]>>;
  /** Set it for a floating-point time that the model truncates. An integer input implies it. */
  readonly integerTime?: boolean;
}

/** An input, with every axis settled. */
export interface Feed {
  /** Its name in the graph. */
  readonly name: string;
  /** A key of `ELEMENT_TYPES`. */
  readonly type: string;
  /** The shape for one row, without the batch axis. */
  readonly shape: readonly number[];
  /** Whether it has a batch axis. Without one, all rows of a call share its value. */
  readonly batched: boolean;
}

/** How to call a model. */
export interface Signature {
  /** The noisy samples. */
  readonly x: Feed;
  /** The time. */
  readonly time: Feed;
  /** The other inputs. */
  readonly conditioning: readonly Feed[];
  /** The name of the prediction. */
  readonly output: string;
  /** The rows that every call must have, if the model fixes them. */
  readonly fixedRows?: number;
  /** Whether the model takes whole timesteps only. */
  readonly integerTime: boolean;
  /** Whether some axis came from the options, so that only a call can tell if the model accepts it. */
  readonly assumed: boolean;
}

/** The names that diffusers, Optimum and most hand-written networks use. They only break ties. */
const USUAL_NAMES = {
  input: /^(x|x_?t|sample|latents?|latent_model_input|hidden_states|input)$/i,
  timeInput: /^(t|times?|time_?steps?|sigmas?)$/i,
  output: /^(out_sample|out_hidden_states|sample|noise|noise_pred|eps|epsilon|velocity|output)$/i,
};

const isFixed = (axis: unknown): axis is number => typeof axis === "number";
const isFloat = ({ type }: Port): boolean => type?.startsWith("float") === true;
const axesText = (axes: Port["shape"] = []): string => `[${axes.map((axis) => axis || "?").join(", ")}]`;
const portText = ({ name, type, shape }: Port): string =>
  `${describe(name)} (${type ?? "no tensor"} ${axesText(shape)})`;

function agree(a: Port["shape"] = [], b: Port["shape"] = []): boolean {
  return a.length === b.length && a.every((axis, i) => !isFixed(axis) || !isFixed(b[i]) || axis === b[i]);
}

/** The port that an option names, or else the only one that `fits`, or the only such one with a usual name. */
function choose(
  ports: readonly Port[],
  options: SignatureOptions,
  field: keyof typeof USUAL_NAMES,
  what: string,
  fits: (port: Port) => boolean,
): Port {
  const name = options[field];
  if (name !== undefined) {
    const port = ports.find((each) => each.name === name);
    if (!port) {
      throw new InputError(`"${field}" is ${describe(name)}. ${suggest(name, ports.map((each) => each.name))}`);
    }
    if (!fits(port)) throw new InputError(`"${field}" must name ${what}, received ${portText(port)}.`);
    return port;
  }
  const fitting = ports.filter(fits);
  const usual = fitting.length > 1 ? fitting.filter((port) => USUAL_NAMES[field].test(port.name)) : fitting;
  if (usual.length === 1) return usual[0];
  throw new InputError(
    fitting.length > 0
      ? `set "${field}" to one of ${fitting.map(portText).join(", ")}.`
      : `it needs ${what}, and has ${ports.map(portText).join(", ") || "none to spare"}.`,
  );
}

/** A port's axes for one row, with the free ones taken from the option `field`. */
function settle(
  port: Port,
  axes: Port["shape"],
  given: readonly number[] | undefined,
  field: string,
): readonly number[] {
  if (given && axes && !agree(axes, given)) {
    throw new InputError(`"${field}" must be ${axesText(axes)} to fit ${portText(port)}, received ${axesText(given)}.`);
  }
  if (given) return given;
  if (axes?.every(isFixed)) return axes;
  throw new InputError(`${portText(port)} leaves its shape open. Give "${field}", without the batch axis.`);
}

/** Works out which input is which, or throws an `InputError` that names the option to set. */
export function readSignature(
  { inputMetadata: inputs, outputMetadata: outputs }: Pick<Session, "inputMetadata" | "outputMetadata">,
  options: SignatureOptions,
): Signature {
  const strange = inputs.find(({ type = "" }) => !Object.hasOwn(ELEMENT_TYPES, type));
  if (strange) {
    throw new InputError(`the input ${portText(strange)} must be one of ${Object.keys(ELEMENT_TYPES).join(", ")}.`);
  }
  // An empty shape may be one that the model does not state.
  const alike = ({ shape: a = [] }: Port, { shape: b = [] }: Port): boolean =>
    b.length === 0 || a.length === 0 || agree(a.slice(1), b.slice(1));
  const shaped = inputs.filter((port) => isFloat(port) && port.shape?.length);
  const echoed = shaped.filter((port) => outputs.some((output) => alike(port, output)));
  const likely = options.input ? inputs : [echoed, shaped, inputs].find((ports) => ports.length > 0) ?? [];
  const x = choose(likely, options, "input", "a floating-point input for the samples", isFloat);
  const output = choose(
    outputs,
    options,
    "output",
    `a floating-point output with the shape of ${portText(x)}`,
    (port) => isFloat(port) && alike(x, port),
  );
  const [batch, ...axes] = x.shape ?? [];
  const fixedRows = isFixed(batch) ? batch : undefined;
  const isBatched = ({ shape = [] }: Port): boolean => typeof shape[0] === "string" || shape[0] === (fixedRows ?? NaN);
  const rowAxes = (port: Port): NonNullable<Port["shape"]> => port.shape?.slice(isBatched(port) ? 1 : 0) ?? [];
  const feed = (port: Port, shape: readonly number[]): Feed => ({
    name: port.name,
    type: port.type!,
    shape,
    batched: port === x || isBatched(port),
  });

  const others = inputs.filter((port) => port !== x);
  const time = choose(
    others,
    options,
    "timeInput",
    "an input for the time, with one number per row or per call",
    (port) => port.type !== "bool" && rowAxes(port).every((axis) => axis === 1 || !isFixed(axis)),
  );
  const integerTime = options.integerTime ?? !isFloat(time);
  if (!integerTime && !isFloat(time)) throw new InputError(`"integerTime" cannot be false for ${portText(time)}.`);

  const extras = others.filter((port) => port !== time);
  const shapes = new Map(Object.entries(options.inputShapes ?? {}));
  const names = extras.map(({ name }) => name);
  const unknown = [...shapes.keys()].find((name) => !names.includes(name));
  if (unknown !== undefined) throw new InputError(`"inputShapes" has ${describe(unknown)}. ${suggest(unknown, names)}`);

  const free = batch === undefined || !axes.every(isFixed);
  const signature = {
    x: feed(x, settle(x, batch === undefined ? undefined : axes, options.shape, "shape")),
    time: feed(time, rowAxes(time).map(() => 1)),
    conditioning: extras.map((port) =>
      feed(port, settle(port, rowAxes(port), shapes.get(port.name), `inputShapes.${port.name}`))
    ),
    output: output.name,
    fixedRows,
    integerTime,
    assumed: free || shapes.size > 0,
  };
  for (const { name, shape } of [signature.x, ...signature.conditioning]) {
    const values = sizeOf(shape) * (fixedRows ?? 1);
    if (values === 0) throw new InputError(`the input ${describe(name)} has an axis of length 0.`);
    refusePast(values, LIMITS.resultValues, `values in ${describe(name)}`, "Export it with a free batch axis.");
  }
  return signature;
}

/** The conditioning that a run must give. */
export function inputsOf({ conditioning }: Signature): Record<string, Input> {
  return Object.fromEntries(
    conditioning.map(({ name, type, shape }) => [name, { size: sizeOf(shape), integer: ELEMENT_TYPES[type].integer }]),
  );
}
