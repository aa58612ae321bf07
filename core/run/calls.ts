/** The model, as a predictor calls it: on normalised states, whatever the process and the prediction type. */
import type { Batch, PerRow, Quantity } from "../backend.ts";
import { reindex } from "../conditioning.ts";
import type { Evaluate } from "../model.ts";
import type { Memory, Ops, Work } from "../ops.ts";
import type { CallOptions, PredictorContext } from "../roles.ts";
import { type Boundary, scoreOf } from "./boundary.ts";
import type { BatchRun } from "./program.ts";

/** A model that is bound for one run. */
export interface BoundModel {
  readonly ops: Ops;
  readonly evaluate: Evaluate;
  readonly boundary: Boundary;
  /** Holds the last denoised estimate, for a self-conditioned model. */
  readonly previous?: Memory;
}

/** The calls of one batch of samples. `restrict` clips or inpaints a denoised estimate, and `pin` inpaints a state. */
export function createCalls(
  batchRun: BatchRun,
  { ops, evaluate, boundary, previous }: BoundModel,
  restrict: ((denoised: Batch, samples?: Int32Array) => Batch) | undefined,
  pin?: (x: Batch, levels: PerRow, samples?: Int32Array) => Batch,
): Pick<PredictorContext, "denoise" | "denoiseBoth" | "score"> {
  const conditioned = Object.keys(batchRun.conditions).length > 0;
  function call(wanted: Quantity, both: boolean, x: Batch, levels: PerRow, options?: CallOptions): Work<unknown> {
    const restricted = restrict && !options?.unrestricted;
    const quantity = restricted || previous ? "denoised" : wanted;
    const owners = options?.samples;
    const rowsOf = (index: Int32Array): Int32Array =>
      owners?.map((sample) => index[sample]) ??
        (index.length === x.rows ? index : new Int32Array(x.rows).map((_, row) => index[row % index.length]));
    let negative: Batch | undefined;
    return batchRun.round(evaluate, () => ({
      x: boundary.input(ops, pin?.(x, levels, owners) ?? x, levels),
      time: boundary.time(ops, levels),
      levels,
      quantity,
      conditions: conditioned ? reindex(batchRun.conditions, rowsOf) : batchRun.conditions,
      previous: previous && (previous.get({}) ?? ops.sum([0, x])),
      onNegative: both ? (answer) => void (negative = answer) : undefined,
    }), (answer) => {
      const raw = boundary.output(ops, answer, x, levels, quantity);
      const value = restricted ? restrict(raw, owners) : raw;
      previous?.set({}, value);
      if (!both) return quantity === wanted ? value : scoreOf(ops, value, x, levels);
      return { denoised: value, negative: negative ? boundary.output(ops, negative, x, levels, quantity) : raw };
    });
  }
  return {
    denoise: (x, levels, options) => call("denoised", false, x, levels, options) as Work<Batch>,
    score: (x, levels, options) => call("score", false, x, levels, options) as Work<Batch>,
    denoiseBoth: (x, levels, options) =>
      call("denoised", true, x, levels, options) as Work<{ denoised: Batch; negative: Batch }>,
  };
}
