import * as Effect from "effect/Effect";
import type { Predictor } from "../../plugin.ts";

/** A predictor's `cross` whose code is imported on first use, so that a program which never runs it does not load it. */
export function lazyCross(load: () => Promise<Predictor["cross"]>): Predictor["cross"] {
  let cross: Predictor["cross"] | undefined;
  return function* (context, x, window) {
    cross ??= yield* Effect.promise(load);
    return yield* cross(context, x, window);
  };
}
