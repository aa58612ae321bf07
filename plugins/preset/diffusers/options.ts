import type { FileSource } from "../../../plugin.ts";

/** The options of the `diffusers` preset. */
export interface DiffusersOptions {
  /** A `scheduler_config.json`: its path, URL or bytes, or the object that it holds. */
  readonly config: FileSource | Readonly<Record<string, unknown>>;
  /** Keys laid over the config's. `_class_name` picks another scheduler class. */
  readonly overrides?: Readonly<Record<string, unknown>>;
  /** The number of steps. Default 50. */
  readonly steps?: number;
  /** The shift for the image's size, where the config has `use_dynamic_shifting`. */
  readonly mu?: number;
  /** The fresh noise of `DDIMScheduler`, from 0, the default, to 1. */
  readonly eta?: number;
  /** The steps per window. Default: all of them. */
  readonly window?: number;
}
