/// <reference lib="dom" />
/** The form. The model runs in a worker, so the page stays free to show progress and to cancel. */
import type { Job, News } from "./worker.ts";

const form = document.querySelector("form")!;
const bar = document.querySelector("progress")!;
const picture = document.querySelector("img")!;
const [make, cancel] = document.querySelectorAll("button");
let worker: Worker | undefined;

function show(status: string, fraction: number, busy: boolean): void {
  document.querySelector("#status")!.textContent = status;
  bar.value = fraction;
  make.disabled = busy;
  cancel.disabled = !busy;
}

/** A signal would stop a run only between two calls of the network, and one call can take a minute. */
function stop(status: string): void {
  if (worker) worker.onmessage = null;
  worker?.terminate();
  worker = undefined;
  show(status, 0, false);
}

form.onsubmit = (event) => {
  event.preventDefault();
  const { model, prompt, seed, steps } = Object.fromEntries(new FormData(form)) as Record<string, string>;
  worker ??= new Worker("worker.js", { type: "module" });
  worker.onerror = ({ message }) => stop(`The worker failed: ${message ?? "it could not be loaded"}`);
  worker.onmessage = ({ data: news }: MessageEvent<News>) => {
    show(news.status, news.fraction, !news.ended);
    if (!news.png) return;
    URL.revokeObjectURL(picture.src);
    Object.assign(picture, { src: URL.createObjectURL(news.png), alt: prompt, hidden: false });
  };
  worker.postMessage({ model, prompt, seed: Number(seed), steps: Number(steps) || undefined } satisfies Job);
  show("Loading", 0, true);
};
cancel.onclick = () => stop("Cancelled");
