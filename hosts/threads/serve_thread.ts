import type { Backend, Values } from "../../core/backend.ts";
import { BackendError, InputError } from "../../core/errors.ts";
import { sizeOf } from "../../core/limits.ts";
import type { Sampler } from "../../core/sampler.ts";
import { describe } from "../../core/suggest.ts";
import { backendWith } from "../arithmetic.ts";
import { packError } from "../failure.ts";
import { identityOf, type Order } from "./protocol.ts";
import { connectToPool } from "./runtime.ts";
import { tallyOf } from "../shards.ts";

/**
 * Call it in a worker file, to make the samples that `onThreads` asks for. Give it the same sampler as the main thread
 * has, or a function that builds it, whose errors then keep their class. It resolves once the worker is listening.
 */
export async function serveThread(source: Sampler | (() => Sampler | Promise<Sampler>)): Promise<void> {
  const backends = new Map<string, Backend>();
  let resume = (): void => {};

  const reply = await connectToPool(take, {
    type: "failed",
    failure: packError(new BackendError("A worker thread stopped: it closed itself")),
  }) ?? notInWorker();
  const fail = (error: unknown): void => reply({ type: "failed", failure: packError(error) });

  async function load(): Promise<Sampler> {
    const sampler = typeof source === "function" ? await source() : source;
    if (typeof sampler?.plan !== "function") {
      throw new InputError(`serveThread takes a sampler, or a function that builds one, received ${describe(sampler)}`);
    }
    reply({ type: "ready", identity: identityOf(await sampler.plan()) });
    return sampler;
  }

  async function run({ options, arithmetic }: Extract<Order, { type: "shard" }>): Promise<void> {
    if (!backends.has(arithmetic)) backends.set(arithmetic, await backendWith(arithmetic));
    let data: Values = new Float32Array();
    let filled = 0;
    for await (const event of (await loading).stream({ ...options, backend: backends.get(arithmetic) })) {
      if (event.type === "start") {
        const { samples, shape, precision } = event.plan;
        data = new (precision === "f64" ? Float64Array : Float32Array)(samples * sizeOf(shape));
      } else if (event.type === "samples") {
        data.set(event.data, filled);
        filled += event.data.length;
      } else if (event.type === "progress") {
        if (event.fraction < 1) reply({ type: "progress", fraction: event.fraction });
      } else if (event.type === "done") {
        const { report } = event;
        reply({ type: "shard", data, tally: tallyOf(report), seconds: report.seconds }, [data.buffer as ArrayBuffer]);
      } else {
        await new Promise<void>((resolve) => {
          resume = resolve;
          reply({ type: "preview", event });
        });
      }
    }
  }

  function take(order: Order): void {
    if (order.type === "resume") resume();
    else if (order.type === "shard") queue = queue.then(() => run(order)).catch(fail);
  }

  reply({ type: "hello" });
  const loading = load();
  let queue: Promise<unknown> = loading.catch(fail);
}

function notInWorker(): never {
  throw new InputError("serveThread must be called in a worker. The main thread calls onThreads.");
}
