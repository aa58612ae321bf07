// The weights of each solver's steps, for the peers. They are worked out once, outside the time; halfstep's are inside.
import { alphaAt, ouTime, sigmaAt } from "../../core/levels.ts";
import { type UnderdampedStep, underdampedStep } from "../../plugins/corrector/underdamped.ts";

/** Gaussians of equal weight and deviation. */
export interface Blobs {
  readonly width: number;
  readonly count: number;
  readonly means: Float64Array;
  readonly std: number;
}

/** The corrector runs after every `WINDOW` steps, and takes `CORRECTIONS` steps. */
export const [WINDOW, CORRECTIONS] = [8, 8];

/** A step of DPM-Solver++ (2M): x' = onState x + onNow D + onLast D_before, for denoised estimates D. */
export interface MultistepWeights {
  readonly level: number;
  readonly onState: number;
  readonly onNow: number;
  readonly onLast: number;
}

/** The weights of each step between these levels. */
export function multistepWeights(levels: readonly number[]): MultistepWeights[] {
  return levels.slice(1).map((to, i) => {
    const level = levels[i];
    const whole = alphaAt(to) * (1 - to / level);
    const slope = i === 0 || to === 0 ? 0 : Math.log(level / to) / Math.log(levels[i - 1] / level) / 2;
    return { level, onState: sigmaAt(to) / sigmaAt(level), onNow: whole * (1 + slope), onLast: -whole * slope };
  });
}

/** What a level means for a mixture. With m the posterior mean of the means, the score is (alpha m - x) / variance. */
export interface LevelWeights {
  readonly alpha: number;
  readonly variance: number;
  /** The denoised estimate is onMean m + onState x. */
  readonly onMean: number;
  readonly onState: number;
}

/** A mixture's weights at a level. */
export function levelWeights({ std }: Blobs, level: number): LevelWeights {
  const [alpha, sigma2] = [alphaAt(level), sigmaAt(level) ** 2];
  const variance = (alpha * std) ** 2 + sigma2;
  return { alpha, variance, onMean: sigma2 / variance, onState: alpha * std * std / variance };
}

/** A step of length `h` in Ornstein-Uhlenbeck time, and the corrector's step if one follows. */
export interface MidpointStep {
  readonly h: number;
  readonly from: LevelWeights;
  readonly to: LevelWeights;
  readonly corrector?: UnderdampedStep;
}

/** Every step but the last, which goes to clean data and is the denoised estimate. */
export function midpointSteps(blobs: Blobs, levels: readonly number[]): MidpointStep[] {
  return levels.slice(1, -1).map((level, i) => {
    const to = levelWeights(blobs, level);
    const root = to.variance ** -0.5;
    const corrector = (i + 1) % WINDOW === 0 ? underdampedStep(2 * root, 1 / root / CORRECTIONS) : undefined;
    return { h: ouTime(levels[i]) - ouTime(level), from: levelWeights(blobs, levels[i]), to, corrector };
  });
}

/** Half the squared length of each mean. */
export function halfSquares({ width, count, means }: Blobs): Float64Array {
  return Float64Array.from(
    { length: count },
    (_, k) => means.subarray(k * width, (k + 1) * width).reduce((total, mean) => total + mean * mean / 2, 0),
  );
}
