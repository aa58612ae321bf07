import { once } from "node:events";
import { MessageChannel, type Worker } from "node:worker_threads";
import { BackendError, messageOf } from "../../core/errors.ts";
import type { RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Sampler } from "../../core/sampler.ts";
import { specOf } from "../../core/spec.ts";
import { unpackError } from "../failure.ts";
import { startThread } from "../start_thread.ts";
import type { RunOrder, RunReply } from "./serve_worker.ts";

/**
 * The sampler of the file `spec`, with its streams moved to one thread. A call of the native ONNX Runtime blocks its
 * thread for many seconds, in which a server could answer nothing. Plans stay here, so refusals do not wait either.
 */
export function inBackground(sampler: Sampler, spec: string, plugin: readonly string[] | undefined): Sampler {
  let thread: { readonly worker: Worker; readonly ended: AbortSignal } | undefined;

  function start(): NonNullable<typeof thread> {
    const [worker, end] = [startThread("cli/serve_worker", { spec, plugin }), new AbortController()];
    const fail = (cause: unknown): void => end.abort(new BackendError(`A worker thread stopped: ${messageOf(cause)}`));
    return { worker: worker.on("error", fail).on("exit", fail), ended: end.signal };
  }

  async function* stream(changes: object, { signal, ...options }: RunOptions = {}): AsyncGenerator<RunEvent> {
    if (!thread || thread.ended.aborted) thread = start();
    const stopped = AbortSignal.any([thread.ended, ...signal ? [signal] : []]);
    const { port1: port, port2 } = new MessageChannel();
    thread.worker.postMessage({ port: port2, changes, options } satisfies RunOrder, [port2]);
    try {
      for (;;) {
        port.postMessage(true);
        const [reply] = await once(port, "message", { signal: stopped }).catch(() => Promise.reject(stopped.reason));
        const { event, failure } = reply as RunReply;
        if (failure) throw unpackError(failure);
        if (!event) return;
        yield event;
      }
    } finally {
      port.postMessage(false);
      port.close();
    }
  }

  const moved = (local: Sampler, changes: object): Sampler => ({
    ...local,
    stream: (options) => stream(changes, options),
    with: (more) => moved(local.with(more), { ...changes, ...specOf(more) }),
  });
  /** Node aborts if a thread is ended inside a native call, so the thread ends itself, between two. */
  async function close(): Promise<void> {
    if (!thread || thread.ended.aborted) return;
    thread.worker.postMessage("exit");
    await once(thread.ended, "abort");
  }

  return { ...moved(sampler, {}), close: () => close().then(sampler.close) };
}
