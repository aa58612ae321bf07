import { BackendError, type HalfstepError } from "../../core/errors.ts";
import { unpackError } from "../failure.ts";
import type { Order, Reply } from "./protocol.ts";
import { listenTo, type WorkerLike } from "./runtime.ts";

/** A web worker whose file never calls `serveThread` just sits there. This is how long that takes to notice. */
const HELLO_SECONDS = 60;

/** One worker, as its pool sees it. */
export class Thread {
  /** Whether it has loaded its model. */
  ready = false;
  /** Why it can no longer be used. */
  failure: HalfstepError | undefined;
  /** Told of every reply and of a failure, while a run holds the thread. */
  listener: ((reply?: Reply) => void) | undefined;
  readonly #worker: WorkerLike;
  readonly #timer: ReturnType<typeof setTimeout>;

  constructor(worker: WorkerLike) {
    this.#worker = worker;
    const die = (why: string): void => this.#fail(new BackendError(`A worker thread stopped: ${why}`));
    this.#timer = setTimeout(() => die(`it did not call serveThread in ${HELLO_SECONDS} s`), 1000 * HELLO_SECONDS);
    listenTo(worker, (reply) => this.#hear(reply), die);
  }

  send(order: Order): void {
    if (!this.failure) this.#worker.postMessage(order);
  }

  /** Ends the worker, whatever it is doing. A run that holds it fails. */
  stop(): void {
    this.#fail(new BackendError("The threads were closed during a run."));
  }

  #hear(reply: Reply): void {
    if (this.failure) return;
    if (reply?.type === "hello") clearTimeout(this.#timer);
    else if (reply?.type === "failed") this.#fail(unpackError(reply.failure));
    else {
      this.ready ||= reply?.type === "ready";
      this.listener?.(reply);
    }
  }

  #fail(failure: HalfstepError): void {
    if (this.failure) return;
    this.failure = failure;
    clearTimeout(this.#timer);
    this.#worker.terminate();
    this.listener?.();
  }
}
