import type { Filling, Predictor, ScorePreset } from "../../core/roles.ts";
import {
  type Batch,
  diffusers,
  type DiffusersOptions,
  functionScore,
  type Pipeline,
  pipeline,
  type Plugin,
  type Sampler,
} from "../../mod.ts";
import { assertClose } from "../support/assert.ts";

export const START = [0.3, -1.2, 0.8, 1.9, -0.4, -0.05, 1.1, -2.2];

/** What a network was asked, for its first row. */
interface Seen {
  readonly times: number[];
  firstInput?: number[];
}

/** A sampler of the stand-in network that the reference values were computed with: smooth, and nonlinear in x and t. */
export function standIn(options: DiffusersOptions, roles: Pipeline = {}): { sampler: Sampler; seen: Seen } {
  const seen: Seen = { times: [] };
  const n = START.length;
  const score = functionScore({
    shape: [n],
    evaluate({ x, time }) {
      seen.times.push(time[0]);
      seen.firstInput ??= Array.from(x.subarray(0, n));
      return x.map((value, i) => {
        const t = time[Math.floor(i / n)];
        const tau = 0.5 * t / (1 + Math.abs(t)) + t / 2000;
        return 0.9 * tau * value + 0.3 * Math.sin(2 * x[i - i % n + (i + 1) % n] + 3 * tau);
      });
    },
  });
  return { sampler: pipeline({ score, preset: diffusers(options), ...roles }), seen };
}

/** Every entry is within `share` of the largest expected one. */
export function assertMatches(actual: ArrayLike<number>, expected: readonly number[], share: number, name = ""): void {
  assertClose(actual, expected, { absolute: share * Math.max(...expected.map(Math.abs)) }, name);
}

/** Each coordinate's mean and deviation, with the standard error of that deviation for one sample. */
export function momentsOf(data: ArrayLike<number>, width: number): { mean: number; sd: number; sdError: number }[] {
  const rows = data.length / width;
  return Array.from({ length: width }, (_, j) => {
    const average = (of: (value: number) => number): number => {
      let total = 0;
      for (let i = j; i < data.length; i += width) total += of(data[i]);
      return total / rows;
    };
    const mean = average((value) => value);
    const [variance, fourth] = [2, 4].map((power) => average((value) => (value - mean) ** power));
    return { mean, sd: Math.sqrt(variance), sdError: Math.sqrt((fourth - variance ** 2) / (4 * variance)) || 0 };
  });
}

/** The largest gap, in standard errors, between samples and moments that `runs` runs of a reference gave. */
export function worstGap(
  data: ArrayLike<number>,
  mean: readonly number[],
  sd: readonly number[],
  runs: number,
): number {
  const scale = Math.sqrt(mean.length / data.length + 1 / runs);
  // The floor allows for rounding where clipping leaves a coordinate all but fixed.
  return Math.max(
    ...momentsOf(data, mean.length).flatMap((ours, j) => [
      Math.abs(ours.mean - mean[j]) / (sd[j] * scale + 1e-4),
      Math.abs(ours.sd - sd[j]) / (ours.sdError * scale + 1e-4),
    ]),
  );
}

/** The preset, with a fixed pattern in place of its predictor's noise, so that a stochastic run has one right answer. */
export function withFixedNoise(options: DiffusersOptions): Plugin<"preset"> {
  const preset = diffusers(options) as Plugin<"preset"> & ScorePreset;
  return {
    ...preset,
    async fill(setting): Promise<Filling> {
      const filling = await preset.fill(setting);
      const predictor = filling.predictor!;
      const cross: Predictor["cross"] = (context, x, window) => {
        const noise = (_: string, step: number): Batch =>
          context.upload(START.map((_, j) => 1.4 * Math.sin(1.7 * j + 2.3 * step + 1)), START.length);
        return predictor.cross({ ...context, noise }, x, window);
      };
      return { ...filling, predictor: { ...predictor, cross } };
    },
  };
}
