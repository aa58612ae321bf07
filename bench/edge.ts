// The Cloudflare examples in workerd, measured in the terms of Cloudflare's limits.
import { once } from "node:events";
import { post } from "../tests/http/support.ts";
import { DATA } from "../tests/support/optional.ts";
import { freePort } from "../tests/support/redis.ts";
import { exampleModules, mnistFiles, type Modules, serveModules } from "../tests/support/workerd.ts";

/** Runs before the example, and notes every WebAssembly memory, since the limit counts them beside the heap. */
const PROBE = `
  const memories = new Set();
  for (const name of ["Memory", "Instance"]) {
    WebAssembly[name] = new Proxy(WebAssembly[name], { construct(Kind, values) {
      const made = new Kind(...values);
      memories.add(made.exports?.memory ?? made);
      return made;
    } });
  }
  export const wasmBytes = () => [...memories].reduce((sum, { buffer }) => sum + (buffer?.byteLength ?? 0), 0);`;

const MAIN = `
  import { wasmBytes } from "probe.js";
  import worker from "worker.js";
  export default {
    fetch: (request, ...rest) => request.url.endsWith("/wasm") ? Response.json(wasmBytes()) : worker.fetch(request, ...rest),
  };`;

/** The bytes of the JavaScript heap and its array buffers, garbage included, as the inspector reports them. */
async function heapBytes(port: number): Promise<number> {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/main`);
  await once(socket, "open");
  socket.send(JSON.stringify({ id: 1, method: "Runtime.getHeapUsage" }));
  const [{ data }] = await once(socket, "message");
  socket.close();
  const { totalSize, backingStorageSize } = JSON.parse(data).result;
  return totalSize + backingStorageSize;
}

async function measure(main: string, sampler: string, largest: object, replaced?: Modules): Promise<void> {
  const example = await exampleModules(main);
  const modules = { ...example.modules, ...replaced };
  const port = freePort();
  const probed = { "main.js": MAIN, "probe.js": PROBE, ...modules };
  await using worker = await serveModules(probed, example.compatibilityDate, {}, [
    `--inspector-addr=127.0.0.1:${port}`,
  ]);
  const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;
  const size = Object.values(modules).reduce((sum, { length }) => sum + length, 0);
  console.log(`${main}: ${megabytes(size)} uncompressed, started in ${worker.cpuMilliseconds()} ms of CPU`);
  for (const [what, body] of [["first sample", {}], ["next sample", {}], ["largest request", largest]] as const) {
    const before = worker.cpuMilliseconds();
    const { error } = await (await fetch(post(body, {}, sampler, worker.url))).json();
    if (error) throw new Error(error);
    const cpu = worker.cpuMilliseconds() - before;
    const isolate = await (await fetch(`${worker.url}/wasm`)).json() + await heapBytes(port);
    console.log(
      `  ${what}: ${cpu} ms of CPU; isolate ${megabytes(isolate)}; process peak ${megabytes(worker.memory("peak"))}`,
    );
  }
}

/** Prints the size, CPU time and memory of the examples. The ONNX one needs the U-Net of HALFSTEP_DATA. */
export async function benchEdge(): Promise<void> {
  await measure("cloudflare/worker.js", "digits", { samples: 4096, scheduler: { type: "karras", steps: 128 } });
  if (DATA) await measure("cloudflare_onnx/worker.js", "model", { samples: 16 }, mnistFiles(DATA));
}
