/**
 * The contracts of log-concave sampling. Chains move in whitened coordinates z, in which the target is as near a unit
 * Gaussian as a change of origin and axes can make it. Step sizes, times and curvatures are all in those coordinates.
 */
import type { Batch, Matrix } from "./backend.ts";
import type { Files } from "./files.ts";
import type { Evaluate } from "./model.ts";
import type { Ops, Work } from "./ops.ts";
import type { Corrector, Cost, Toolkit } from "./roles.ts";

/** Whitened coordinates: a point is `centre` plus the sum of z[i] times row i of `axes`. */
export interface Frame {
  /** The point at z = 0, where chains start. */
  readonly centre: Float64Array;
  /** d rows of d values. */
  readonly axes: Float64Array;
}

/** A loaded target, as a plain object. One is shared by all runs of a sampler, so it holds no state of a run. */
export interface Density {
  /** The shape of one sample. */
  readonly shape: readonly number[];
  /** The name of each value in a sample. */
  readonly names?: readonly string[];
  /** The gradient of the log density at flat rows of points, in f64. It may be NaN where the density is 0. */
  gradient(points: Float64Array, signal?: AbortSignal): Float64Array | Promise<Float64Array>;
  /** The log density at flat rows of points, up to a constant. It serves to check `gradient`. */
  logDensity?(points: Float64Array): Float64Array | Promise<Float64Array>;
  /** Where the search for the mode starts, and with which axes. Default: the origin, and axes found by trial. */
  readonly guess?: Partial<Frame>;
  /** What is known to hold: `log-concave` skips the checks of it, and `gaussian` says that `guess` is exact. */
  readonly form?: "log-concave" | "gaussian";
  /** Starts a run, and returns the gradient in z on the back end. Without it, `gradient` is called on the host. */
  bind?(ops: Ops, frame: Frame): (z: Batch) => Batch;
  /** Turns points into samples, where a parameter is sampled on another scale than it is reported on. */
  present?(ops: Ops, points: Batch): Batch;
  /** The rows per call that suit `bind`, where the back end's choice does not. */
  readonly batchRows?: number;
  /** The values per row of the widest batch that `bind` makes, if that is more than a sample's. */
  readonly scratchWidth?: number;
  /** Lines for the warnings of every run. */
  readonly warnings?: readonly string[];
}

/** A fixed density. */
export interface Target {
  /** Loads its data. A sampler calls it once, before its first plan or run. */
  load(files: Files): Density | Promise<Density>;
}

/** What was measured of a whitened target. */
export interface Landscape {
  /** The number of parameters. */
  readonly dimension: number;
  /** The curvature that steps have to resolve. The widest direction has about 1, so this is a condition number. */
  readonly curvature: number;
  /** The time in which a chain forgets its start, with friction 2. */
  readonly duration: number;
}

/** A measured target, ready for its chains. */
export interface Survey {
  /** Its whitened coordinates. */
  readonly frame: Frame;
  /** The frame's axes as columns, which take whitened points back. */
  readonly unwhiten: Matrix;
  /** What its steps have to resolve. */
  readonly landscape: Landscape;
  /** Lines for the warnings of every run. */
  readonly warnings: readonly string[];
  /** Starts a run, and returns the gradient at whitened points. */
  bind(ops: Ops): Evaluate;
  /** The longest whitened gradient that chains feel. */
  readonly forceLimit: number;
  /** Shortens the gradients that are longer. */
  limitForce(ops: Ops, force: Batch): Batch;
}

/** A position and its velocity. */
export interface Motion {
  /** The position, whitened. */
  readonly x: Batch;
  /** The velocity. */
  readonly v: Batch;
}

/** What an integrator works with. */
export interface IntegratorContext extends Toolkit {
  /** The gradient of the log density. One round. */
  score(x: Batch): Work<Batch>;
}

/** The steps that every chain takes. */
export interface Course {
  /** The length of a step. */
  readonly stepSize: number;
  /** The number of steps. */
  readonly steps: number;
  /** The work of all of them. */
  readonly cost: Cost;
  /** Reasons to doubt that these steps suit the target. */
  readonly warnings?: readonly string[];
  /** Takes step `index`, from 0. */
  step(context: IntegratorContext, motion: Motion, index: number): Work<Motion>;
}

/** How to move through a target. */
export interface Integrator {
  /** The strong order of convergence in the step size. */
  readonly order: number;
  /** The steps for a target. */
  course(landscape: Landscape): Course;
}

/** A ready-made choice of the other roles, for sampling from a target. */
export interface TargetPreset {
  /** The roles for a measured target. */
  tune(landscape: Landscape): { readonly integrator?: Integrator; readonly corrector?: Corrector };
}
