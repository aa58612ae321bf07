/** Finding the least effort that reaches an accuracy, and fitting how it grows. */
import type { Setting } from "./setting.ts";

/** One run of a sampler. */
export interface Trial {
  /** Evaluations per sample, or rounds. */
  readonly cost: number;
  readonly distance: number;
  /** How much of the distance may be sampling noise. */
  readonly noise?: number;
}

/** Each sampler's cheapest run. A preset's cost is planned, not run, so it has no distance; past a limit it has no cost. */
export type Costs = Record<string, (Pick<Trial, "cost"> & Partial<Trial>) | undefined>;

/** One question, asked in each setting. */
export interface Experiment {
  readonly title: string;
  readonly unit: "evaluations" | "rounds";
  /** The accuracy to reach while something else varies. */
  readonly accuracy: number;
  /** The time T that the paper's sampler runs for: a logarithm, which its bounds hide. */
  duration(setting: Setting): number;
  measure(setting: Setting): Promise<Costs>;
}

const MOST_EFFORT = 2 ** 16;
/** The search ends when a passing and a failing effort are this near, or a passing distance is this near the goal. */
const CLOSE = 1.02;

/**
 * The cheapest run found that is within `accuracy`, over whole efforts from `least` up. With `confirm`, twice the
 * effort must pass too, which rejects a run that is accurate only because two errors happen to cancel.
 */
export async function cheapest(
  run: (effort: number) => Promise<Trial>,
  accuracy: number,
  { least = 1, confirm = false } = {},
): Promise<Trial & { readonly effort: number }> {
  const attempt = async (effort: number): Promise<Trial & { effort: number }> => ({ ...await run(effort), effort });
  const passes = ({ distance }: Trial): boolean => distance <= accuracy;
  let failing: Trial & { effort: number } | undefined;
  let passing = await attempt(least);
  while (!passes(passing) || (confirm && !passes(await attempt(2 * passing.effort)))) {
    if (passing.effort >= MOST_EFFORT) throw new Error(`No effort up to ${MOST_EFFORT} reaches ${accuracy}.`);
    [failing, passing] = [passing, await attempt(2 * passing.effort)];
  }
  while (failing && passing.effort > Math.max(failing.effort + 1, failing.effort * CLOSE)) {
    if (passes(failing) || passing.distance * CLOSE > accuracy) break;
    // The distance is nearly a power of the effort, so a straight line between logarithms lands close.
    const share = Math.log(failing.distance / accuracy * 1.01) / Math.log(failing.distance / passing.distance);
    const guess = Math.round(
      failing.effort * (passing.effort / failing.effort) ** Math.min(0.95, Math.max(0.05, share)),
    );
    const next = await attempt(Math.min(passing.effort - 1, Math.max(failing.effort + 1, guess)));
    if (passes(next)) passing = next;
    else failing = next;
  }
  return passing;
}

/** The least-squares slope of log y against log x, and its standard error from the scatter about the line. */
export function fitPower(points: readonly (readonly [number, number])[]): { slope: number; error: number } {
  const total = (values: number[]): number => values.reduce((a, b) => a + b, 0);
  const centred = (axis: 0 | 1): number[] => {
    const logs = points.map((point) => Math.log(point[axis]));
    return logs.map((value) => value - total(logs) / logs.length);
  };
  const [u, v] = [centred(0), centred(1)];
  const spread = total(u.map((value) => value * value));
  const slope = total(u.map((value, i) => value * v[i])) / spread;
  const residual = total(u.map((value, i) => (v[i] - slope * value) ** 2));
  return { slope, error: Math.sqrt(residual / (points.length - 2) / spread) };
}
