/** What a server says of itself and of a model. */
import * as Effect from "effect/Effect";
import * as z from "zod/mini";
import {
  describe,
  type Input,
  InputError,
  messageOf,
  parseOptions,
  suggest,
  whole,
  type Work,
} from "../../../plugin.ts";
import { parseJsonBody } from "../../../formats/http_body.ts";
import { BINARY_EXTENSION } from "../../../formats/inference.ts";
import { DATATYPES } from "../../../formats/inference/datatypes.ts";
import { metadataSchema, type ModelMetadata, type TensorMetadata } from "../../../formats/inference/metadata.ts";
import type { Port } from "../../onnx/runtime.ts";
import { readSignature, type Signature } from "../wiring/signature.ts";
import type { Client, Reply } from "./client.ts";
import type { RemoteOptions } from "./options.ts";

const METADATA_BYTES = 2 ** 22;

/** How to call a remote model. */
export interface Endpoint {
  readonly signature: Signature;
  /** The protocol's type of each input. */
  readonly datatypes: ReadonlyMap<string, string>;
  /** The output to ask for. A server with no metadata is asked for all, and must have only one. */
  readonly output?: string;
  readonly inputs: Readonly<Record<string, Input>>;
  /** Whether the server is known to take tensors as bytes. */
  readonly binary: boolean;
  /** Set when the server lists no inputs, so that the options are all that is known of them. */
  readonly assumed: boolean;
  /** How many outputs a reply may hold, since some servers send all of them whatever is asked for. */
  readonly outputCount: number;
  readonly hints: NonNullable<ModelMetadata["parameters"]>;
}

/** A tensor as `readSignature` knows it, which tells only floats, whole numbers and booleans apart. */
function portOf({ name, datatype, shape, optional }: TensorMetadata): Port {
  const known = DATATYPES.get(datatype);
  const float = `float${8 * (known?.element.bytes ?? 0)}`;
  const type = !known ? datatype : datatype === "BOOL" ? "bool" : known.integer ? "int64" : float;
  return { name, type, optional, shape: shape.map((axis) => axis < 0 ? "" : axis) };
}

/** What a message says when a server lists no inputs. */
export const DESCRIBE_INPUTS: string =
  'Give "shape", "input" and "timeInput", with "integerTime" if the time is a whole number, ' +
  'and "inputShapes" and "inputTypes" for any others.';

/** Python models on KServe and MLServer often list no tensors. The options then say what they are, and wire them all. */
function assumeInputs(options: RemoteOptions): { listed: TensorMetadata[]; wiring: RemoteOptions["wiring"] } {
  const { shape, integerTime, inputShapes = {}, inputTypes = {}, unbatched = [] } = options;
  if (!shape) throw new InputError(`its metadata lists no inputs. ${DESCRIBE_INPUTS}`);
  const sources = Object.values(options.wiring ?? {}).flat();
  const wiring = {
    ...!sources.includes("state") && { [options.input ?? "x"]: "state" },
    ...!sources.includes("time") && (options.timeInput || !sources.includes("step")) &&
      { [options.timeInput ?? "time"]: "time" },
    ...options.wiring,
  };
  const axesOf = (source: string): readonly number[] =>
    /^(state|previous)$/.test(source) ? shape : inputShapes[source] ?? [];
  const names = [
    ...new Set([...Object.keys(wiring), ...Object.keys(inputShapes).filter((name) => !sources.includes(name))]),
  ];
  for (const [name, datatype] of Object.entries(inputTypes)) {
    if (!names.includes(name)) throw new InputError(`"inputTypes" has ${describe(name)}. ${suggest(name, names)}`);
    if (!DATATYPES.has(datatype)) {
      throw new InputError(`"inputTypes" has ${describe(datatype)}. ${suggest(datatype, [...DATATYPES.keys()])}`);
    }
  }
  const listed = names.map((name) => {
    const parts = [wiring[name] ?? name].flat();
    const widest = parts.map(axesOf).reduce((a, b) => b.length > a.length ? b : a);
    const axes = parts.length > 1 ? [-1, ...widest.slice(1)] : widest;
    const datatype = inputTypes[name] ?? (integerTime && /^(time|endTime)$/.test(`${wiring[name]}`) ? "INT64" : "FP32");
    return { name, datatype, shape: unbatched.includes(name) ? axes : [-1, ...axes] };
  });
  return { listed, wiring };
}

function inputOf({ datatype, parameters = {} }: TensorMetadata, input: Input): Input {
  const whole = DATATYPES.get(datatype)!.integer;
  return {
    ...input,
    integer: whole && { min: parameters.min ?? whole.min, max: parameters.max ?? whole.max },
    default: parameters.default?.split(",").map(Number),
  };
}

function settle(metadata: ModelMetadata, options: RemoteOptions): Omit<Endpoint, "binary" | "hints"> {
  const assumed = metadata.inputs.length === 0;
  if (!assumed && options.inputTypes) throw new InputError('its metadata lists its inputs, so leave out "inputTypes".');
  const { listed, wiring } = assumed ? assumeInputs(options) : {
    listed: metadata.inputs.filter(({ optional, datatype }) => !optional || DATATYPES.has(datatype)),
    wiring: options.wiring,
  };
  const outputs = metadata.outputs.map(portOf);
  const signature = readSignature({
    inputs: listed.map(portOf),
    outputs: outputs.length > 0 ? outputs : [{ name: options.output ?? "output", type: "float32" }],
  }, { ...options, wiring });
  return {
    assumed,
    outputCount: outputs.length,
    signature,
    datatypes: new Map(listed.map(({ name, datatype }) => [name, datatype])),
    output: outputs.length > 0 ? signature.output.name : options.output,
    inputs: Object.fromEntries(signature.feeds.flatMap(({ port, parts }) => {
      const tensor = listed.find(({ name }) => name === port.name)!;
      return parts.filter(({ source }) => source === "conditioning").map((
        { name },
      ) => [name, inputOf(tensor, signature.inputs[name])]);
    })),
  };
}

/** What an optional document holds, if it is there and fits. */
function glean<T>(reply: Reply | undefined, schema: z.ZodMiniType<T>): T | undefined {
  try {
    return reply && parseOptions(schema, parseJsonBody(reply.body, ""), "");
  } catch {
    return undefined;
  }
}

const serverSchema = z.partial(z.object({ name: z.string(), version: z.string(), extensions: z.array(z.string()) }));

const configSchema = z.partial(z.object({
  max_batch_size: whole({ min: 0 }),
  input: z.array(z.object({ name: z.string(), optional: z.optional(z.boolean()) })),
}));

/** Reads the model's metadata, the server's extensions, and Triton's limit on a batch and its optional inputs. */
export function* discover(client: Client, options: RemoteOptions): Work<Endpoint> {
  const [described, about] = yield* Effect.all(
    [client.find(METADATA_BYTES), client.probe("", METADATA_BYTES)],
    { concurrency: 2 },
  );
  const metadata = yield* Effect.try({
    try: () => parseOptions(metadataSchema, parseJsonBody(described.body, "its metadata"), "Cannot read its metadata"),
    catch: (thrown) => client.error(messageOf(thrown)),
  });
  const { name, version = "", extensions = [] } = glean(about, serverSchema) ?? {};
  const config = extensions.includes("model_configuration")
    ? glean(yield* client.probe(`${client.path}/config`, METADATA_BYTES), configSchema)
    : undefined;
  const inputs = metadata.inputs.map((tensor) => ({
    ...tensor,
    optional: tensor.optional ?? config?.input?.find((each) => each.name === tensor.name)?.optional,
  }));
  // KServe has taken bytes since 0.14, and does not list the extension.
  const isKserve = name === "kserve" && !/^0\.(\d|1[0-3])\./.test(version);
  return {
    ...yield* Effect.try({
      try: () => settle({ ...metadata, inputs }, options),
      catch: (thrown) => new InputError(client.error(messageOf(thrown)).message),
    }),
    binary: options.binary ?? (isKserve || extensions.includes(BINARY_EXTENSION)),
    hints: { max_rows: config?.max_batch_size || undefined, ...metadata.parameters },
  };
}
