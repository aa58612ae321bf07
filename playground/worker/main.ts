/** The worker: it takes one job at a time. The page stops a job by ending the worker. */
import "../no_eval.ts";
import { messageOf } from "../../core/errors.ts";
import type { Job, Message } from "../messages.ts";
import { compare, type Host } from "./compare.ts";

const scope = globalThis as unknown as { postMessage(message: Message): void; onmessage(event: { data: Job }): void };

const host: Host = {
  say: (message) => scope.postMessage(message),
  async onnxRuntime() {
    const runtime = await import(new URL("../onnx/ort.wasm.min.mjs", import.meta.url).href);
    // Threads need headers that a static host may not send.
    runtime.env.wasm.numThreads = 1;
    return runtime;
  },
};

scope.onmessage = ({ data }) =>
  compare(data, host).then(
    () => host.say({ type: "done" }),
    (error) => host.say({ type: "done", failure: messageOf(error) }),
  );
