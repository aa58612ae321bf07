// A stand-in for an inference server, written from the protocol's documents. It shares no code with the client.
import { ou, pipeline, remote, type RemoteOptions, type Sampler, sigmas } from "../../mod.ts";

interface Wire {
  name: string;
  datatype: string;
  shape: number[];
  data: number[];
}

export interface Call {
  readonly path: string;
  readonly headers: Headers;
  readonly binary: boolean;
  readonly inputs: Record<string, Wire>;
}

interface Script {
  /** Replaces parts of the model's metadata. */
  metadata?: object;
  extensions?: string[];
  /** Triton's model configuration. */
  config?: object;
  /** Answers a GET in its own way, or returns nothing. */
  get?(path: string): Response | void;
  /** Answers an inference in its own way, or returns nothing to have `halve` answer it. */
  infer?(call: Call, index: number): Response | void | Promise<Response | void>;
}

const ARRAYS = { FP16: Float16Array, FP32: Float32Array, FP64: Float64Array, INT32: Int32Array, INT64: BigInt64Array };

export const tensor = (name: string, datatype: string, ...shape: number[]) => ({ name, datatype, shape });

export function binaryReply(header: object, bytes: ArrayBuffer): Response {
  const json = JSON.stringify(header);
  return new Response(new Blob([json, bytes]), { headers: { "Inference-Header-Content-Length": `${json.length}` } });
}

/** The model: half of the first input, as the output `y`. */
function halve({ inputs, binary }: Call): Response {
  const [{ shape, datatype, data }] = Object.values(inputs);
  const [output, values] = [{ name: "y", datatype, shape }, data.map((value) => value / 2)];
  if (!binary) return Response.json({ model_name: "m", outputs: [{ ...output, data: values }] });
  const { buffer } = new ARRAYS[datatype as "FP32"](values);
  return binaryReply({ outputs: [{ ...output, parameters: { binary_data_size: buffer.byteLength } }] }, buffer);
}

async function parse(request: Request): Promise<Call> {
  const { headers } = request;
  const body = await request.arrayBuffer();
  let at = Number(headers.get("Inference-Header-Content-Length") ?? body.byteLength);
  const json = JSON.parse(new TextDecoder().decode(body.slice(0, at)));
  for (const input of json.inputs) {
    if (input.data) continue;
    const values = new ARRAYS[input.datatype as "FP32"](body.slice(at, at += input.parameters.binary_data_size));
    input.data = Array.from(values, Number);
  }
  const inputs = Object.fromEntries(json.inputs.map((input: Wire) => [input.name, input]));
  return { path: new URL(request.url).pathname, headers, binary: json.parameters?.binary_data_output === true, inputs };
}

/** Serves a script on a free loopback port. `sampler` makes two steps with its model. */
export function mockServer(script: Script = {}) {
  const calls: Call[] = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { pathname } = new URL(request.url);
    if (request.method === "POST") {
      const call = await parse(request);
      const index = calls.push(call) - 1;
      return await script.infer?.(call, index) ?? halve(call);
    }
    const own = script.get?.(pathname);
    if (own) return own;
    if (pathname.endsWith("/v2")) {
      return Response.json({ name: "mock", extensions: script.extensions }, { status: script.extensions ? 200 : 404 });
    }
    if (pathname.endsWith("/config")) return Response.json(script.config);
    if (!pathname.includes("/models/m")) return Response.json({ error: "unknown model" }, { status: 404 });
    const inputs = [tensor("x", "FP32", -1, 2), tensor("t", "FP32", -1, 1)];
    return Response.json({ name: "m", inputs, outputs: [tensor("y", "FP32", -1, 2)], ...script.metadata });
  });
  const url = `http://127.0.0.1:${server.addr.port}`;
  const sampler = (options: Partial<RemoteOptions> = {}): Sampler =>
    pipeline({
      process: ou(),
      score: remote({ url, model: "m", prediction: "denoised", ...options }),
      scheduler: sigmas({ values: [2, 1, 0] }),
    });
  return { url, calls, sampler, [Symbol.asyncDispose]: () => server.shutdown() };
}
