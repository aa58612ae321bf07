/** A target's whitened gradient, as chains see it. */
import type * as Effect from "effect/Effect";
import {
  type Batch,
  type Density,
  type Frame,
  type HalfstepError,
  ModelError,
  onHost,
  type Ops,
  type Query,
} from "../../../plugin.ts";
import { slopesAt } from "./probe.ts";

/** Answers queries on the back end if the target can, and else on the host, where points are rebuilt in f64. */
export function bindGradient(
  density: Density,
  frame: Frame,
  ops: Ops,
): (query: Query) => Effect.Effect<Batch, HalfstepError> | Batch {
  const native = density.bind?.(ops, frame);
  if (native) return ({ x }) => native(x);
  return (query) =>
    onHost(ops, query, async ({ x, signal }) => {
      const slopes = await slopesAt(density, frame, x, signal);
      if (slopes.every(Number.isFinite)) return slopes;
      throw new ModelError(
        "The gradient is not finite at a point that a chain reached. It must be finite everywhere: sample a bounded " +
          'parameter on an unbounded scale, such as its logarithm. If it is, use a smaller "stepSize".',
      );
    });
}

/**
 * Shortens each row that is longer than `limit`. A wall, as separated data makes, can be so steep that no affordable
 * step resolves it. With its slope limited, chains sink about 1 / `limit` deviations into it and are not flung back.
 */
export function limitForce(ops: Ops, force: Batch, limit: number): Batch {
  return limit === Infinity ? force : ops.zip("divide", force, excessOver(ops, force, limit));
}

/** What `limitForce` divides each row by. */
export function excessOver(ops: Ops, force: Batch, limit: number): Batch {
  return ops.zip("max", ops.sum([1 / limit, ops.map("sqrt", ops.dot(force, force))]), 1);
}
