import { InputError, type Level, ouTime, type Predictor, type PredictorContext } from "../../plugin.ts";

/** Points inside a step, one per row, each an offset a in Ornstein-Uhlenbeck time from the step's start. */
interface OuNodes {
  /** The level there. */
  readonly levels: Float64Array;
  /** e^a. */
  readonly growth: Float64Array;
  /** e^a - 1. */
  readonly gain: Float64Array;
}

/** The reach of `smallExpm1`. */
const SMALL = 1 / 8;

/** e^a - 1 to rounding for |a| <= `SMALL`, by its series. `Math.expm1` would be half of a run in two dimensions. */
function smallExpm1(a: number): number {
  const a2 = a * a;
  const low = 1 / 2 + a * (1 / 6) + a2 * (1 / 24 + a * (1 / 120));
  const high = 1 / 720 + a * (1 / 5040) + a2 * (1 / 40320 + a * (1 / 362880) + a2 * (1 / 3628800));
  return a + a2 * (low + a2 * a2 * high);
}

/** The points at these shares of a step. For a model with whole timesteps, each moves to the nearest one. */
export function ouNodes({ weights, snap }: PredictorContext, from: Level, to: Level, shares: Float64Array): OuNodes {
  const rows = shares.length;
  const [levels, growth, gain] = [weights(rows), weights(rows), weights(rows)];
  const start = ouTime(from);
  const h = start - ouTime(to);
  const doublings = Math.max(0, Math.ceil(Math.log2(h / SMALL))) | 0;
  const part = h / 2 ** doublings;
  for (let r = 0; r < rows; r++) gain[r] = smallExpm1(shares[r] * part);
  for (let i = 0; i < doublings; i++) for (let r = 0; r < rows; r++) gain[r] *= 2 + gain[r];
  for (let r = 0; r < rows; r++) {
    const e = gain[r];
    growth[r] = 1 + e;
    // 1 + level^2 shrinks by e^(2a), so the level needs no second exponential. The floor absorbs rounding.
    const level = Math.sqrt(from * from - e * (2 + e)) / (1 + e);
    levels[r] = level > to ? level : to;
  }
  for (let r = 0; snap && r < rows; r++) {
    levels[r] = snap(levels[r]);
    gain[r] = Math.expm1(start - ouTime(levels[r]));
    growth[r] = 1 + gain[r];
  }
  return { levels, growth, gain };
}

/** A predictor that is made of such points. Moved to the ends of a step, they leave an error that no step count removes. */
export function needingNodes(type: string, predictor: Predictor): Predictor {
  return {
    ...predictor,
    review({ model }): string[] {
      if (!model.gridOnly) return [];
      throw new InputError(
        `The predictor "${type}" needs answers inside a step, but the model counts its own steps. Use a multistep ` +
          'predictor, or "denoiser-midpoint".',
      );
    },
  };
}
