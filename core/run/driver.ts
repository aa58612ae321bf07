/** The one loop: batching, counting, cancellation, progress and the check for divergence. */
import * as Effect from "effect/Effect";
import type { Batch, Kernels, Values } from "../backend/contract.ts";
import type { Conditions } from "../conditioning.ts";
import { DivergenceError, type HalfstepError, isHalfstepError, messageOf, ModelError, PluginError } from "../errors.ts";
import { sizeOf } from "../limits.ts";
import type { Work } from "../ops.ts";
import { Arena } from "./arena.ts";
import { createOps } from "./create_ops.ts";
import type { Plan, Report, RunEvent } from "./events.ts";
import type { Lane, Program } from "./program.ts";
import type { Request } from "./request.ts";
import { createToolkit } from "./toolkit.ts";

/** Fibers yield by operation count, so a run of heavy steps has to let the event loop in by the clock. */
const YIELD_MS = 10;
/** Edge runtimes stop the clock while code runs, so the work done is a second trigger. */
const YIELD_VALUES = 2 ** 20;
const PROGRESS_MS = 100;

/** Receives a run's events. The run waits for it, so a slow consumer holds back a fast sampler. */
export type Emit = (event: RunEvent) => Effect.Effect<void, HalfstepError>;

/** All that a run is made of, checked. */
export interface Run {
  readonly program: Program;
  readonly request: Request;
  readonly plan: Plan;
  readonly kernels: Kernels;
  /** The conditions of `count` samples that begin `offset` into the run. */
  conditionsAt(offset: number, count: number): Conditions;
}

/** Anything thrown, as a tagged error. */
export function toTagged(thrown: unknown): HalfstepError {
  if (isHalfstepError(thrown)) return thrown;
  return new PluginError(`A plugin threw: ${messageOf(thrown)}`, { cause: thrown });
}

/** Runs a program, batch by batch. */
export function drive(run: Run, consume: Emit): Effect.Effect<Report, HalfstepError> {
  const { program, request, plan, kernels } = run;
  const { samples, seed, first, previews } = request;
  const width = sizeOf(plan.shape);
  const arena = new Arena(kernels);
  const ops = createOps(kernels, arena);
  const warnings = new Set<string>();
  const warn = (message: string): void => void warnings.add(message);
  const total = { rows: 0, rounds: 0 };
  const clock = { began: performance.now(), waited: 0, yielded: performance.now(), told: -Infinity, values: 0 };
  const seconds = (): number => (performance.now() - clock.began - clock.waited) / 1000;
  let stage = 0;

  function* emit(event: RunEvent): Work<void> {
    const before = performance.now();
    yield* consume(event);
    clock.waited += performance.now() - before;
  }

  function* tell(fraction: number, finished: number): Work<void> {
    clock.told = performance.now();
    const progress = { type: "progress", fraction, samples: finished, seconds: seconds() } as const;
    request.onProgress?.(progress);
    yield* emit(progress);
  }

  function divergence(): DivergenceError | undefined {
    const fault = kernels.fault();
    if (fault === undefined) return undefined;
    const { where, remedy } = program.explain(fault);
    return new DivergenceError(`The state diverged or became NaN at ${where}. ${remedy}`);
  }

  function stopIfDiverged(): void {
    if (kernels.fault() !== undefined) throw divergence();
  }

  function* read(batch: Batch): Work<Values> {
    const data = yield* kernels.read(batch);
    stopIfDiverged();
    return data;
  }

  function createLane(offset: number, count: number): Lane {
    const address = { seed, first: first + offset, samples: count, width };
    const rowsOf = (values: Float64Array): Batch =>
      ops.upload(values.length === width ? values : values.subarray(offset * width, (offset + count) * width), width);
    let rounds = 0;
    const lane: Lane = {
      toolkit: (phase) => createToolkit(ops, address, phase, warn),
      start: () =>
        request.start
          ? ops.sum([ops.weights(count).fill(1), rowsOf(request.start)])
          : lane.toolkit(0).noise("start", 0),
      rowsOf,
      conditions: run.conditionsAt(offset, count),
      *round(evaluate, prepare, finish): Work<Batch> {
        const mark = arena.mark();
        const query = Object.assign(prepare(), { charge });
        const { rows } = query.x;
        const pending = evaluate(query);
        const answer = Effect.isEffect(pending) ? yield* pending as Effect.Effect<Batch, HalfstepError> : pending;
        if (answer?.rows !== rows || answer.width !== width) {
          throw new ModelError(`The score must answer with a batch of ${rows} by ${width}, as large as its input.`);
        }
        const result = finish ? finish(answer) : answer;
        arena.sweep(mark, result);
        total.rows += rows;
        total.rounds = Math.max(total.rounds, ++rounds);

        const wait = kernels.settle();
        if (wait) yield* wait;
        const now = performance.now();
        if (now - clock.told > PROGRESS_MS) {
          yield* tell((offset + count * Math.min(1, rounds / plan.rounds)) / samples, offset);
        }
        if ((clock.values += rows * width) > YIELD_VALUES || now - clock.yielded > YIELD_MS) {
          yield* Effect.yieldNow;
          Object.assign(clock, { yielded: performance.now(), values: 0 });
        }
        return result;
      },
      enter: (next) => void (stage = next),
      check(x, limit, at): void {
        kernels.check(x, limit, at);
        stopIfDiverged();
      },
    };
    if (previews === undefined || offset > 0) return lane;
    return {
      ...lane,
      *preview(state, step, level): Work<void> {
        if (step % previews === 0) yield* emit({ type: "preview", step, level, data: yield* read(state()) });
      },
      *iterates(nodes, levels, owners): Work<void> {
        const length = nodes.rows;
        yield* emit({
          type: "iterates",
          round: rounds,
          levels: typeof levels === "number" ? new Float64Array(length).fill(levels) : levels.slice(),
          samples: owners?.slice() ?? Int32Array.from({ length }, (_, row) => row % count),
          data: yield* read(nodes),
        });
      },
    };
  }

  function charge(extraRows: number): void {
    total.rows += extraRows;
  }

  function* batches(): Work<Report> {
    yield* emit({ type: "start", plan });
    const sampleBatch = program.begin(ops);
    const diagnosis = program.diagnose?.();
    const mark = arena.mark();
    for (let offset = 0; offset < samples; offset += plan.batch) {
      const count = Math.min(plan.batch, samples - offset);
      const data = yield* read(yield* sampleBatch(createLane(offset, count)));
      arena.sweep(mark);
      diagnosis?.push(data);
      yield* emit({ type: "samples", first: first + offset, count, data });
    }
    diagnosis?.warnings().forEach(warn);
    yield* tell(1, samples);
    const report: Report = {
      samples,
      shape: plan.shape,
      seed,
      first,
      backend: plan.backend,
      evaluations: total.rows / samples,
      rounds: total.rounds,
      seconds: seconds(),
      warnings: [...warnings],
      ...plan.names && { names: plan.names },
    };
    yield* emit({ type: "done", report });
    return report;
  }

  /** A model that fails on a state that had already diverged is not the cause. Other failures get their step. */
  function locate(error: HalfstepError): HalfstepError {
    if (error._tag === "InputError" || error._tag === "BackendError") return error;
    const Kind = error.constructor as typeof ModelError;
    return divergence() ?? new Kind(`At ${program.explain(stage).where}: ${error.message}`, { cause: error.cause });
  }

  return Effect.gen(batches).pipe(
    Effect.catchDefect((defect) => Effect.fail(toTagged(defect))),
    Effect.mapError(locate),
  );
}
