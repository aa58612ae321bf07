/** Short trial chains, which measure a target that is far from the Gaussian that its mode suggests. */
import * as Effect from "effect/Effect";
import {
  type Backend,
  type Batch,
  type Course,
  type Density,
  type Frame,
  type HalfstepError,
  type Toolkit,
  withToolkit,
  type Work,
} from "../../../plugin.ts";
import { counter } from "../../noise/counter.ts";
import { bindGradient, excessOver } from "./gradient.ts";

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
  readonly inflation: Float64Array;
  /** The mean share of the gradient that the force limit took away. Along a wall, that much pull is missing. */
  readonly lost: number;
}

/** Runs trial chains from the frame's centre. */
export async function runPilot({ density, frame, course, forceLimit, backend, seed }: Trial): Promise<Findings> {
  const d = frame.centre.length;
  const half = Math.floor(course.steps / 2);
  const spacing = Math.floor((course.steps - half) / SNAPSHOTS);
  const batch = Math.max(1, Math.floor(density.batchRows ?? CHAINS));
  const points: number[] = [];
  const inflation = new Float64Array(d);
  let lost = 1;

  function* runChains(ops: Toolkit): Work<void> {
    const { samples } = ops;
    const evaluate = bindGradient(density, frame, ops);
    const zero = ops.upload(new Float64Array(samples * d), d);
    const one = ops.upload(new Float64Array(samples).fill(1), 1);
    const start = { motion: { x: zero, v: zero }, force: zero, changes: zero, kept: ops.sum([0, one]) };
    let count = 0;
    const end = yield* ops.iterate(start, course.steps, function* ({ motion, force, changes, kept }, index) {
      function* score(x: Batch): Work<Batch> {
        const pending = evaluate({ x, time: NaN, levels: 0, quantity: "score", conditions: {}, charge: () => {} });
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
      motion = yield* course.step(Object.assign(ops, { score }), motion, index);
      const left = course.steps - 1 - index;
      if (left % spacing === 0 && left < spacing * SNAPSHOTS) {
        for (const value of yield* ops.read(motion.x)) points.push(value);
      }
      if (index % 32 === 0) yield* Effect.yieldNow;
      return { motion, force, changes, kept };
    });
    for (const total of yield* ops.read(end.kept)) lost -= total / (count * CHAINS);
    const totals = yield* ops.read(end.changes);
    totals.forEach((total, at) => inflation[at % d] += total * course.stepSize / (4 * count * CHAINS));
  }

  for (let first = 0; first < CHAINS; first += batch) {
    const samples = Math.min(batch, CHAINS - first);
    await withToolkit({ backend, noise: counter(), seed, first, samples, width: d, levels: [] }, runChains);
  }
  return { points: Float64Array.from(points), inflation, lost };
}
