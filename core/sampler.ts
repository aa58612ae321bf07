import * as Effect from "effect/Effect";
import type { Backend, Values } from "./backend.ts";
import { type HalfstepError, toTagged } from "./errors.ts";
import { LIMITS, refusePast, sizeOf } from "./limits.ts";
import { attempt, toIterator, toPromise, until } from "./run/bridges.ts";
import { drive, type Run, tellProgress } from "./run/driver.ts";
import type { Emit, Plan, Report, Result, RunEvent } from "./run/events.ts";
import { type Intent, prepareRun } from "./run/prepare.ts";
import type { LoadedPipeline } from "./run/program.ts";
import { type BackendName, checkRunOptions, type RunOptions } from "./run/request.ts";
import { type Pipeline, specOf } from "./spec.ts";

/** A declared sampler. Its model is loaded on first use, and runs may overlap freely. */
export interface Sampler {
  /** Makes samples. Rejects with a tagged error, or with the signal's reason. */
  sample(options?: RunOptions): Promise<Result>;
  /** `sample` as an Effect. */
  run(options?: RunOptions): Effect.Effect<Result, HalfstepError>;
  /** Yields progress, previews and each finished batch, in bounded memory. Leaving the loop stops the run. */
  stream(options?: RunOptions): AsyncIterable<RunEvent>;
  /** What a run would cost. It loads the model and checks the options, but samples nothing. */
  plan(options?: RunOptions): Promise<Plan>;
  /** A sampler with some roles replaced. It shares what this one loaded for the others. */
  with(changes: Pipeline): Sampler;
  /** Frees the model, after the runs have ended. A later run loads it again. */
  close(): Promise<void>;
  /** The spec that builds this sampler again. It is JSON if the plugins' options were. */
  readonly spec: Readonly<Record<string, unknown>>;
}

/** What a sampler needs from the layer that knows the plugins and the back ends. */
interface Assembly {
  readonly pipeline: Pipeline;
  load(notify: (status: string) => void): Promise<LoadedPipeline>;
  backend(name: BackendName): Backend | Promise<Backend>;
  with(changes: Pipeline): Sampler;
}

/** The number of values in a plan's result. Throws if one array cannot hold them. */
function resultLength({ samples, shape }: Plan): number {
  const length = samples * sizeOf(shape);
  refusePast(length, LIMITS.resultValues, "values in one array", 'Use stream(), or several runs with "first".');
  return length;
}

/** Gathers a run's batches into one array. */
export function collector(): { take(event: RunEvent): void; result(report: Report): Result } {
  let data: Values = new Float32Array();
  let filled = 0;
  let plan: Plan;
  const take = (event: RunEvent): void => {
    if (event.type === "start") {
      plan = event.plan;
      const length = resultLength(plan);
      if (plan.batch < plan.samples) data = new (plan.precision === "f64" ? Float64Array : Float32Array)(length);
    } else if (event.type === "samples") {
      if (event.count === plan.samples) data = event.data;
      else data.set(event.data, filled);
      filled += event.data.length;
    }
  };
  return { take, result: (report) => ({ data, shape: [report.samples, ...report.shape], report }) };
}

/** The sampler of an assembled pipeline. */
export function createSampler(assembly: Assembly): Sampler {
  let loading: Promise<LoadedPipeline> | undefined;
  const waiting = new Set<RunOptions>();
  const notify = (status: string): void =>
    waiting.forEach((run) => tellProgress(run, { type: "progress", fraction: 0, samples: 0, seconds: 0, status }));
  // A failed load is forgotten, so that a file can be put right and tried again.
  const load = (): Promise<LoadedPipeline> =>
    loading ??= assembly.load(notify).catch((error: unknown) => {
      loading = undefined;
      throw error;
    });

  function withRun<A>(
    options: RunOptions,
    intent: Intent,
    use: (run: Run) => Effect.Effect<A, HalfstepError>,
  ): Effect.Effect<A, HalfstepError> {
    const effect = Effect.sync(() => checkRunOptions(options)).pipe(
      Effect.flatMap((checked) =>
        Effect.flatMap(
          Effect.ensuring(attempt(() => (waiting.add(checked), load())), Effect.sync(() => waiting.delete(checked))),
          (loaded) => Effect.gen(() => prepareRun(loaded, checked, intent, assembly.backend)),
        )
      ),
      Effect.flatMap(use),
      Effect.scoped,
      Effect.catchDefect((defect) => Effect.fail(toTagged(defect))),
    );
    return until(effect, options?.signal);
  }

  const execute = (options: RunOptions, emit: Emit, intent: Intent = {}): Effect.Effect<Report, HalfstepError> =>
    withRun(options, intent, (run) => drive(run, emit));

  const sampler: Sampler = {
    spec: specOf(assembly.pipeline),
    with: assembly.with,
    run: (options = {}) =>
      Effect.suspend(() => {
        const { take, result } = collector();
        return Effect.map(execute(options, (event) => Effect.sync(() => take(event)), { admit: resultLength }), result);
      }),
    sample: (options = {}) => toPromise(sampler.run(options), options?.signal),
    plan: (options = {}) =>
      toPromise(withRun(options, { planning: true }, ({ plan }) => Effect.succeed(plan)), options?.signal),
    stream: (options = {}) => ({
      [Symbol.asyncIterator]: () => toIterator((emit) => execute(options, emit), options?.signal),
    }),
    async close(): Promise<void> {
      const pending = loading;
      loading = undefined;
      await (await pending?.catch(() => undefined))?.close();
    },
  };
  return sampler;
}
