/** What a server says of itself and of a model. */
import * as Effect from "effect/Effect";
import * as z from "zod/mini";
import { type Input, InputError, messageOf, parseOptions, whole, type Work } from "../../../plugin.ts";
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
  /** The model's path, after `/v2`. */
  readonly path: string;
  readonly signature: Signature;
  /** The protocol's type of each input. */
  readonly datatypes: ReadonlyMap<string, string>;
  /** The output to ask for. A server with no metadata is asked for all, and must have only one. */
  readonly output?: string;
  readonly inputs: Readonly<Record<string, Input>>;
  readonly binary: boolean;
  readonly hints: NonNullable<ModelMetadata["parameters"]>;
}

/** A tensor as `readSignature` knows it, which tells only floats, whole numbers and booleans apart. */
function portOf({ name, datatype, shape }: TensorMetadata): Port {
  const known = DATATYPES.get(datatype);
  const float = `float${8 * (known?.element.bytes ?? 0)}`;
  const type = !known ? datatype : datatype === "BOOL" ? "bool" : known.integer ? "int64" : float;
  return { name, type, shape: shape.map((axis) => axis < 0 ? "" : axis) };
}

/** Python models on KServe and MLServer often list no tensors. The options then say what they are. */
function assumedInputs({ shape, input = "x", timeInput = "time", integerTime, inputShapes }: RemoteOptions) {
  if (!shape) throw new InputError('its metadata lists no inputs. Give "shape", "input" and "timeInput".');
  return [
    { name: input, datatype: "FP32", shape: [-1, ...shape] },
    { name: timeInput, datatype: integerTime ? "INT64" : "FP32", shape: [-1] },
    ...Object.entries(inputShapes ?? {}).map(([name, axes]) => ({ name, datatype: "FP32", shape: [-1, ...axes] })),
  ];
}

function inputOf({ datatype, parameters = {} }: TensorMetadata, input: Input): Input {
  const whole = DATATYPES.get(datatype)!.integer;
  return {
    ...input,
    integer: whole && { min: parameters.min ?? whole.min, max: parameters.max ?? whole.max },
    default: parameters.default?.split(",").map(Number),
  };
}

function settle(metadata: ModelMetadata, options: RemoteOptions): Omit<Endpoint, "path" | "binary" | "hints"> {
  const assumed = metadata.inputs.length === 0;
  const listed: readonly TensorMetadata[] = assumed ? assumedInputs(options) : metadata.inputs;
  const outputs = metadata.outputs.map(portOf);
  const signature = readSignature({
    inputs: listed.map(portOf),
    outputs: outputs.length > 0 ? outputs : [{ name: options.output ?? "output", type: "float32" }],
  }, assumed ? { ...options, input: listed[0].name, timeInput: listed[1].name } : options);
  return {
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

/** Reads the model's metadata, the server's extensions, and Triton's limit on a batch. */
export function* discover(client: Client, options: RemoteOptions): Work<Endpoint> {
  const { model, version } = options;
  const path = `/models/${encodeURIComponent(model)}${version ? `/versions/${encodeURIComponent(version)}` : ""}`;
  const [described, server] = yield* Effect.all(
    [client.find(path, METADATA_BYTES), client.probe("", METADATA_BYTES)],
    { concurrency: 2 },
  );
  const metadata = yield* Effect.try({
    try: () => parseOptions(metadataSchema, parseJsonBody(described.body, "its metadata"), "Cannot read its metadata"),
    catch: (thrown) => client.error(messageOf(thrown)),
  });
  const extensions = glean(server, z.object({ extensions: z.array(z.string()) }))?.extensions ?? [];
  const config = extensions.includes("model_configuration")
    ? glean(yield* client.probe(`${path}/config`, METADATA_BYTES), z.object({ max_batch_size: whole({ min: 1 }) }))
    : undefined;
  return {
    ...yield* Effect.try({
      try: () => settle(metadata, options),
      catch: (thrown) => new InputError(client.error(messageOf(thrown)).message),
    }),
    path,
    binary: options.binary ?? extensions.includes(BINARY_EXTENSION),
    hints: { max_rows: config?.max_batch_size, ...metadata.parameters },
  };
}
