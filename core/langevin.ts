/** The contracts of log-concave sampling. */
import type { Files } from "./files.ts";

/** A fixed density. */
export interface Target {
  /** Loads its data. */
  load(files: Files): unknown;
}

/** How to move through a target. */
export interface Integrator {
  /** The order of convergence. */
  readonly order: number;
}

/** A ready-made choice of the other roles, for sampling from a target. */
export interface TargetPreset {
  /** The roles for a loaded target. */
  tune(setting: unknown): unknown;
}
