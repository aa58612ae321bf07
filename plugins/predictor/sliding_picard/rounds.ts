/**
 * The rounds of `sliding-picard`. Each sample has its own front: the nodes before it have converged, and the `width`
 * from it on are put to the model. All samples share one range of nodes in memory, which starts at the hindmost front.
 *
 * A sample does not depend on its batch, because a sweep over fits that have not changed repeats itself bit for bit. So
 * it does no harm to sweep a sample's converged nodes again, or to make it wait when it runs off the end of the range.
 */
import type { Batch, PredictorContext, Window, Work } from "../../../plugin.ts";
import { adamsMethod, type AdamsState, type Method } from "../adams/method.ts";
import { eachPart, estimate, type Fit, refit } from "./surrogate.ts";

/** The share of the tolerance that a node may move by, and still close before the rest of its path. */
const CLOSING = 1 / 30;

/** What stays the same while one batch crosses one window. */
interface Crossing extends Method {
  readonly context: PredictorContext;
  readonly width: number;
  readonly tolerance: number;
  readonly firstStep: number;
  /** Each sample's first node that has not converged. */
  readonly fronts: Int32Array;
  /** Each sample's first node that the model has not seen. */
  readonly horizons: Int32Array;
  /** Each sample's largest move in the last round, once the model has seen all of its nodes. */
  readonly lastMoves: Float64Array;
}

/** The method's state, and its last estimate before clipping and inpainting. */
interface Cursor {
  readonly adams: AdamsState;
  readonly before: Batch;
}

/** The nodes in memory. Batches are laid out node by node, from `base`. */
interface NodeRange {
  readonly base: number;
  /** The method as it arrives at `base`. */
  readonly cursor: Cursor;
  /** Where to ask the model next. */
  readonly points: Batch;
  readonly fit: Fit;
}

/** The rows that this round puts to the model, in order. */
function openRows({ context: { samples }, fronts, nodes, width }: Crossing, { base, points }: NodeRange): Int32Array {
  const end = base + points.rows / samples;
  const rows: number[] = [];
  for (let node = base; node < end; node++) {
    for (let sample = 0; sample < samples; sample++) {
      const limit = Math.min(fronts[sample] + width, nodes.length);
      if (node >= fronts[sample] && node < limit && limit <= end) rows.push((node - base) * samples + sample);
    }
  }
  return Int32Array.from(rows);
}

/** Asks the model, in one batch, and returns the fit of the whole range. */
function* ask(crossing: Crossing, range: NodeRange): Work<Fit> {
  const { context, horizons, nodes, width } = crossing;
  const { denoise, gather, samples, show, stack, sum, slice, weights } = context;
  const { base, fit, points } = range;
  const rows = openRows(crossing, range);
  const [owners, levels, seen] = [new Int32Array(rows.length), weights(rows.length), weights(rows.length)];
  // Rows of the old fit, then of the new answers, then one blank row for nodes that have just come into the range.
  const [kept, blank] = [fit.point.rows, fit.point.rows + rows.length];
  // A front moves by up to `width` in a round, and then needs points for `width` more.
  const sources = new Int32Array(Math.min(nodes.length - base, 2 * width) * samples);
  for (let row = 0; row < sources.length; row++) sources[row] = row < kept ? row : blank;
  rows.forEach((row, r) => {
    const [node, sample] = [base + Math.floor(row / samples), row % samples];
    owners[r] = sample;
    levels[r] = nodes[node];
    seen[r] = node < horizons[sample] ? 1 : 0;
    horizons[sample] = Math.max(horizons[sample], node + 1);
    sources[row] = kept + r;
  });

  const point = gather(points, rows);
  if (show) yield* show(point, levels, owners);
  const value = yield* denoise(point, levels, { samples: owners, unrestricted: true });
  const old = { point: gather(fit.point, rows), value: gather(fit.value, rows) };
  const [fresh, zero] = [refit(context, old, { point, value }, { levels, seen }), sum([0, slice(point, 0, 1)])];
  return eachPart((part) => gather(stack([fit[part], fresh[part], zero]), sources));
}

/** Steps through the range on the fit in place of the model. Returns the arrival at each node, and past the last. */
function sweep({ context, horizons, nodes, pass }: Crossing, { base, cursor }: NodeRange, fit: Fit): Cursor[] {
  const { restrict, samples, slice, upload, weights } = context;
  const count = fit.point.rows / samples;
  const flags = weights(fit.point.rows);
  for (let i = 0, row = 0; i < count; i++) for (const horizon of horizons) flags[row++] = base + i < horizon ? 0 : 1;
  const unseen = upload(flags, 1);
  const cursors = [cursor];
  for (let i = 0; i < count; i++) {
    const { adams, before } = cursors[i];
    const here = (batch: Batch): Batch => slice(batch, i * samples, samples);
    const visit = { level: nodes[base + i], point: adams.point, before, unseen: here(unseen) };
    const denoised = estimate(context, eachPart((part) => here(fit[part])), visit);
    cursors.push({ adams: pass(context, adams, base + i, restrict(denoised)), before: denoised });
  }
  return cursors;
}

/** The moves to come, if they go on shrinking as the last two did. That is never trusted to be less than the last one. */
function stillToGo(move: number, before: number): number {
  return move < before ? move * Math.max(1, move / (before - move)) : Infinity;
}

/**
 * Moves each front. A sample is done once no node has further to go than the tolerance. Before that, a node closes only
 * far inside it: what a closed node lacks is never made up, and the rest of the path can magnify it many times.
 */
function* advance(crossing: Crossing, base: number, points: Batch, fit: Fit): Work<void> {
  const { context: { dot, read, samples, sum, width }, fronts, horizons, lastMoves, nodes, tolerance } = crossing;
  const move = sum([1, points], [-1, fit.point]);
  const squares = yield* read(dot(move, move));
  for (let sample = 0; sample < samples; sample++) {
    const moveAt = (node: number): number => Math.sqrt(squares[(node - base) * samples + sample] / width);
    // A front's point follows from closed nodes, so it has not moved. Saying so outright bounds the loop.
    if (fronts[sample] === base) fronts[sample]++;
    // NaN counts as not having moved, so that `reach` gets to report it.
    while (fronts[sample] < horizons[sample] && !(moveAt(fronts[sample]) > CLOSING * tolerance)) fronts[sample]++;
    if (horizons[sample] < nodes.length) continue;
    let largest = 0;
    for (let node = fronts[sample]; node < nodes.length; node++) largest = Math.max(largest, moveAt(node));
    if (stillToGo(largest, lastMoves[sample]) <= tolerance) fronts[sample] = nodes.length;
    lastMoves[sample] = largest;
  }
}

function* round(crossing: Crossing, range: NodeRange): Work<NodeRange> {
  const { context: { iterate, reach, samples, slice, stack }, firstStep, fronts, stepEndedBy } = crossing;
  // A loop of one pass, so that this scratch is free again before the sweep.
  const fit = yield* iterate(range.fit, 1, () => ask(crossing, range));
  const cursors = sweep(crossing, range, fit);
  const points = stack(cursors.slice(0, -1).map(({ adams }) => adams.point));
  yield* advance(crossing, range.base, points, fit);

  const base = fronts.reduce((a, b) => Math.min(a, b));
  for (let node = range.base; node < base; node++) {
    const step = stepEndedBy(node);
    if (step >= 0) yield* reach(cursors[node + 1 - range.base].adams.state, firstStep + step);
  }
  const passed = (base - range.base) * samples;
  const rest = (batch: Batch): Batch => passed < batch.rows ? slice(batch, passed, batch.rows - passed) : batch;
  return { base, cursor: cursors[base - range.base], points: rest(points), fit: eachPart((part) => rest(fit[part])) };
}

/** The state at a window's last level, from `x` at its first. */
export function* slide(
  context: PredictorContext,
  x: Batch,
  { levels, firstStep }: Window,
  { width, tolerance }: { readonly width: number; readonly tolerance: number },
): Work<Batch> {
  const { iterate, reach, samples, sum, weights } = context;
  const method = adamsMethod(levels, 4);
  const { nodes } = method;
  const [fronts, horizons] = [new Int32Array(samples), new Int32Array(samples)];
  const lastMoves = new Float64Array(samples).fill(Infinity);
  const crossing = { ...method, context, width, tolerance, firstStep, fronts, horizons, lastMoves };
  // The first guess is that the normalised state stays where it is, as it does for unit Gaussian data.
  const points = sum([weights(Math.min(width, nodes.length) * samples).fill(1), x]);
  const cursor = { adams: { point: x, state: x, history: [] }, before: x };
  const last = yield* iterate<NodeRange>(
    { base: 0, cursor, points, fit: eachPart(() => points) },
    ({ base }) => base < nodes.length,
    (range) => round(crossing, range),
  );
  yield* reach(last.cursor.adams.point, firstStep + levels.length - 2);
  return last.cursor.adams.point;
}
