import type { Backend } from "../../core/backend.ts";
import { BackendError, InputError } from "../../core/errors.ts";
import type { Progress } from "../../core/run/events.ts";
import { collector, type Sampler } from "../../core/sampler.ts";
import { describe } from "../../core/suggest.ts";
import { backendWith } from "../arithmetic.ts";
import { packError } from "../failure.ts";
import { totalsOf } from "../shards.ts";
import { identityOf, type Order } from "./protocol.ts";
import { connectToPool } from "./runtime.ts";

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
  const onProgress = ({ fraction, status }: Progress): void => reply({ type: "progress", fraction, status });

  async function load(): Promise<Sampler> {
    const sampler = typeof source === "function" ? await source() : source;
    if (typeof sampler?.plan !== "function") {
      throw new InputError(`serveThread takes a sampler, or a function that builds one, received ${describe(sampler)}`);
    }
    // This only loads the model. One with free lengths has no default plan, and any other fault shows in a shard.
    await sampler.plan().catch(() => {});
    reply({ type: "ready" });
    return sampler;
  }

  async function run({ options, arithmetic, identity }: Extract<Order, { type: "shard" }>): Promise<void> {
    if (!backends.has(arithmetic)) backends.set(arithmetic, await backendWith(arithmetic));
    const samples = collector();
    for await (const event of (await loading).stream({ ...options, backend: backends.get(arithmetic), onProgress })) {
      samples.take(event);
      if (event.type === "start" && identityOf(event.plan) !== identity) {
        throw new InputError(
          `The worker's sampler has ${identityOf(event.plan)}, but the main thread's has ${identity}.`,
        );
      } else if (event.type === "done") {
        const { data, report } = samples.result(event.report);
        reply({ type: "shard", data, totals: totalsOf(report), seconds: report.seconds }, [data.buffer as ArrayBuffer]);
      } else if (event.type === "preview" || event.type === "iterates") {
        await new Promise<void>((resolve) => {
          resume = resolve;
          reply({ type: "preview", event });
        });
      }
    }
  }

  function take(order: Order): void {
    if (order.type === "resume") resume();
    else if (order.type === "shard") last = last.then(() => run(order)).catch(fail);
  }

  reply({ type: "hello" });
  const loading = load();
  let last: Promise<unknown> = loading.catch(fail);
}

function notInWorker(): never {
  throw new InputError("serveThread must be called in a worker. The main thread calls onThreads.");
}
