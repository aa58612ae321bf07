import type { Guider, Numbers, Score } from "../../../plugin.ts";

/** The options of `guidance`, with every default filled in. */
export interface Settings {
  readonly score: Score;
  readonly scale: number;
  readonly guider: Guider;
  readonly negative?: Readonly<Record<string, Numbers | string>>;
  readonly rescale: number;
  readonly interval?: readonly [number, number];
  /** Whether the negative answer is needed at all. */
  readonly active: boolean;
}
