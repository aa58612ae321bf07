/** Short trial chains, which measure a target that is far from the Gaussian that its mode suggests. */
import * as Effect from "effect/Effect";
import type { Backend, Batch, Course, Density, Frame, HalfstepError, Work } from "../../../plugin.ts";
import { Arena } from "../../../core/run/arena.ts";
import { createOps } from "../../../core/run/create_ops.ts";
import { bindGradient, excessOver, queryAt } from "./gradient.ts";
import { createToolkit } from "../../../core/run/toolkit.ts";

const CHAINS = 128;
const SNAPSHOTS = 4;

/** One trial. */
interface Trial {
  readonly density: Density;
  readonly frame: Frame;
  readonly course: Course;
  readonly forceLimit: number;
  readonly backend: Backend;
  readonly seed: number;
}

/** What the second half of a trial saw. */
interface Findings {
  /** Rows of whitened points. */
  readonly points: Float64Array;
  /**
   * For each axis, about the share by which the steps inflate the variance. A step of length h misjudges the impulse by
   * h times the gradient's change within it, and friction 2 drains 4 h of the velocity's excess variance in that time.
   */
  readonly heat: Float64Array;
  /** The mean share of the gradient that the force limit took away. Along a wall, that much pull is missing. */
  readonly lost: number;
}

/** Runs trial chains from the frame's centre. */
export function runPilot({ density, frame, course, forceLimit, backend, seed }: Trial): Promise<Findings> {
  const d = frame.centre.length;
  const half = Math.floor(course.steps / 2);
  const spacing = Math.floor((course.steps - half) / SNAPSHOTS);
  const batch = Math.max(1, Math.floor(density.batchRows ?? CHAINS));
  const points: number[] = [];
  const heat = new Float64Array(d);
  let lost = 1;

  const trial = Effect.gen(function* () {
    const kernels = yield* backend.open;
    const arena = new Arena(kernels);
    const ops = createOps(kernels, arena);
    const evaluate = bindGradient(density, frame, ops);

    function* runChains(first: number, samples: number): Work<void> {
      const toolkit = createToolkit(ops, { seed, first, samples, width: d }, 0, () => {});
      const zero = ops.upload(new Float64Array(samples * d), d);
      const one = ops.upload(new Float64Array(samples).fill(1), 1);
      const start = { motion: { x: zero, v: zero }, force: zero, changes: zero, kept: ops.sum([0, one]) };
      let count = 0;
      const end = yield* ops.iterate(start, course.steps, function* ({ motion, force, changes, kept }, index) {
        function* score(x: Batch): Work<Batch> {
          const pending = evaluate({ ...queryAt(x), charge: () => {} });
          const answer = Effect.isEffect(pending) ? yield* pending as Effect.Effect<Batch, HalfstepError> : pending;
          const previous = force;
          const excess = excessOver(ops, answer, forceLimit);
          force = ops.zip("divide", answer, excess);
          if (index < half) return force;
          const change = ops.sum([1, force], [-1, previous]);
          changes = ops.sum([1, changes], [1, ops.zip("multiply", change, change)]);
          kept = ops.sum([1, kept], [1, ops.zip("divide", one, excess)]);
          count++;
          return force;
        }
        motion = yield* course.step(Object.assign(toolkit, { score }), motion, index);
        const left = course.steps - 1 - index;
        if (left % spacing === 0 && left < spacing * SNAPSHOTS) {
          for (const value of yield* ops.read(motion.x)) points.push(value);
        }
        if (index % 32 === 0) yield* Effect.yieldNow;
        return { motion, force, changes, kept };
      });
      for (const total of yield* ops.read(end.kept)) lost -= total / (count * CHAINS);
      const totals = yield* ops.read(end.changes);
      totals.forEach((total, at) => heat[at % d] += total * course.stepSize / (4 * count * CHAINS));
    }

    const mark = arena.mark();
    for (let first = 0; first < CHAINS; first += batch) {
      yield* runChains(first, Math.min(batch, CHAINS - first));
      arena.sweep(mark);
    }
    return { points: Float64Array.from(points), heat, lost };
  });
  return Effect.runPromise(Effect.scoped(trial));
}
