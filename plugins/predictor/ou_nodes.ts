import { type Level, ouTime } from "../../core/levels.ts";
import type { PredictorContext } from "../../core/roles.ts";

/** Points inside a step, one per row, each an offset a in Ornstein-Uhlenbeck time from the step's start. */
export interface OuNodes {
  /** The level there. */
  readonly levels: Float64Array;
  /** e^a. */
  readonly growth: Float64Array;
  /** e^a - 1. */
  readonly gain: Float64Array;
}

/** The points at these shares of a step. For a model with whole timesteps, each moves to the nearest one. */
export function ouNodes({ weights, snap }: PredictorContext, from: Level, to: Level, shares: Float64Array): OuNodes {
  const rows = shares.length;
  const [levels, growth, gain] = [weights(rows), weights(rows), weights(rows)];
  const [start, h] = [ouTime(from), ouTime(from) - ouTime(to)];
  for (let r = 0; r < rows; r++) {
    const e = Math.expm1(shares[r] * h);
    gain[r] = e;
    growth[r] = 1 + e;
    // 1 + level^2 shrinks by e^(2a), so the level needs no second exponential. The floor absorbs rounding.
    levels[r] = Math.sqrt(Math.max(to * to, (from * from - e * (2 + e)) / ((1 + e) * (1 + e))));
  }
  for (let r = 0; snap && r < rows; r++) {
    levels[r] = snap(levels[r]);
    gain[r] = Math.expm1(start - ouTime(levels[r]));
    growth[r] = 1 + gain[r];
  }
  return { levels, growth, gain };
}
