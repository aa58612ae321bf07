/** A cheap stand-in for the model near the points where it was last asked. It is exact at those points. */
import { alphaAt, type Batch, type Level, type Ops, sigmaAt } from "../../../plugin.ts";

/** What is known of the denoised estimate, with a row for each node of each sample. */
export interface Fit {
  /** Where the model was last asked. */
  readonly point: Batch;
  /** Its answer. */
  readonly value: Batch;
  /** How fast each coordinate of the answer moves with the same coordinate of the point. */
  readonly slope: Batch;
}

/** A fit made part by part. */
export function eachPart(make: (part: keyof Fit) => Batch): Fit {
  return { point: make("point"), value: make("value"), slope: make("slope") };
}

/** How much a row's mean secant counts in each coordinate's own, which alone is noisy where it hardly moved. */
const POOLING = 0.3;
/** The squared move below which a secant says nothing. */
const STILL = 1e-24;
/** Stands for an infinite weight, which would turn a move of 0 into NaN. It fits in f32. */
const HUGE = 1e30;
/** The gain in log likelihood at which the estimate of the node before replaces a node's own. */
const DECISIVE = 5;

/**
 * The fit through new answers. Slopes are secants from the old ones. A row whose `seen` is 0 has none, and takes the
 * slope of unit Gaussian data.
 */
export function refit(
  { dot, perRow, sum, upload, zip }: Ops,
  old: Omit<Fit, "slope">,
  { point, value }: Omit<Fit, "slope">,
  { levels, seen }: { readonly levels: Float64Array; readonly seen: Float64Array },
): Fit {
  const column = (of: (level: Level) => number): Batch => upload(levels.map(of), 1);
  const move = sum([seen, point], [perRow(seen, (flag) => -flag), old.point]);
  const pooled = (other: Batch, floor: Batch): Batch =>
    zip("add", zip("multiply", move, other), sum([POOLING / point.width, dot(move, other)], [STILL, floor]));
  const secant = zip(
    "divide",
    pooled(sum([1, value], [-1, old.value]), column(alphaAt)),
    pooled(move, column(() => 1)),
  );
  // The slopes of log-concave data lie between 0 and 1 / alpha. A steeper secant has jumped between two modes, and
  // would let a sweep grow without bound.
  const steepest = column((level) => Math.min(HUGE, 1 / alphaAt(level)));
  return { point, value, slope: zip("min", zip("max", secant, 0), steepest) };
}

/** One node, as a sweep meets it. */
interface Visit {
  /** Its level. */
  readonly level: Level;
  /** Where the estimate is wanted. */
  readonly point: Batch;
  /** The estimate that the sweep made at the node before. */
  readonly before: Batch;
  /** A column with 1 for each sample that has no answer at this node yet, and 0 for the others. */
  readonly unseen: Batch;
}

/**
 * The estimate at a new point: along the slopes, then toward the estimate of the node before.
 *
 * A move by m multiplies the posterior odds of clean data u against v by exp(alpha m (u - v) / sigma^2). Where that
 * favours the node before, the old answer belongs to a mode that the path has left, and no slope leads back from there.
 */
export function estimate({ dot, sum, zip }: Ops, fit: Fit, { level, point, before, unseen }: Visit): Batch {
  const move = sum([1, point], [-1, fit.point]);
  const linear = sum([1, fit.value], [1, zip("multiply", move, fit.slope)]);
  const gap = sum([1, before], [-1, linear]);
  const evidence = sum([Math.min(HUGE, alphaAt(level) / sigmaAt(level) ** 2 / DECISIVE), dot(move, gap)]);
  return sum([1, linear], [1, zip("multiply", gap, zip("min", zip("max", evidence, unseen), 1))]);
}
