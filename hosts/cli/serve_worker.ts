/** The thread in which `serve` runs a whole pipeline. Each run comes with a port, and gives an event when asked. */
import process from "node:process";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { builtins } from "../../compose/builtins.ts";
import type { RunEvent } from "../../core/run/events.ts";
import type { RunOptions } from "../../core/run/request.ts";
import { parseSpec } from "../../core/spec.ts";
import { type Failure, packError } from "../failure.ts";
import { loadSpec } from "../files.ts";
import { importPlugins } from "../plugin_modules.ts";

/** A run, with the spec entries that its request chose. */
export interface RunOrder {
  readonly port: MessagePort;
  readonly changes: object;
  readonly options: RunOptions;
}

/** The next event, a failure, or neither once the run is over. */
export interface RunReply {
  readonly event?: RunEvent;
  readonly failure?: Failure;
}

const { spec, plugin } = workerData as { spec: string; plugin?: readonly string[] };
const loading = importPlugins(plugin).then(async (plugins) => ({
  plugins,
  sampler: await loadSpec(spec, { plugins }),
}));

async function* run({ changes, options }: RunOrder, signal: AbortSignal): AsyncGenerator<RunEvent> {
  const { plugins, sampler } = await loading;
  // The plan holds the models, which would otherwise close with each run's own sampler.
  await sampler.plan();
  const own = sampler.with(parseSpec(changes, [...builtins, ...plugins]));
  try {
    for await (const event of own.stream({ ...options, signal })) {
      // The options of a plan's plugins may hold functions, which cannot be sent.
      yield event.type === "start" ? { ...event, plan: { ...event.plan, plugins: {} } } : event;
    }
  } finally {
    await own.close();
  }
}

parentPort!.on("message", (order: RunOrder | "exit") => {
  if (order === "exit") return process.exit(0);
  const stop = new AbortController();
  const events = run(order, stop.signal);
  const reply = (message: RunReply): void => order.port.postMessage(message);
  order.port.on("message", (wanted: boolean) => {
    if (!wanted) stop.abort();
    (wanted ? events.next() : events.return(undefined))
      .then(({ value }) => reply({ event: value }), (error) => reply({ failure: packError(error) }));
  });
});
