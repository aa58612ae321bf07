import {
  definePlugin,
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
export function standIn(
  options: DiffusersOptions,
  roles: Pipeline = {},
  n = START.length,
): { sampler: Sampler; seen: Seen } {
  const seen: Seen = { times: [] };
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

/** A fixed pattern in place of noise, in the order of the draws, so that a stochastic run has one right answer. */
export const fixedNoise: Plugin<"noise"> = definePlugin({
  role: "noise",
  type: "fixed",
  summary: "A pattern that Python can make too",
  create: () => ({
    bind(ops) {
      let draws = 0;
      return () => {
        const draw = draws++;
        return ops.upload(START.map((_, j) => 1.4 * Math.sin(1.7 * j + 2.3 * draw + 1)), START.length);
      };
    },
  }),
})();

/** One line of scripts/python/diffusers_schedulers.py. */
export interface Reference extends DiffusersOptions {
  readonly config: Readonly<Record<string, unknown>>;
  readonly steps: number;
  readonly times: readonly number[];
  readonly output: readonly number[];
  /** How far rounding alone moves the output, as a share of its largest entry. */
  readonly rounding: number;
}

/** The references in some lines of JSON. */
export function parseReferences(text: string): Reference[] {
  return text.trim().split("\n").map((line) => JSON.parse(line));
}

/** Runs the preset as a reference was run. */
export async function rerun(
  { config, steps, mu, eta }: Reference,
): Promise<{ times: number[]; output: ArrayLike<number>; planned: number }> {
  const { sampler, seen } = standIn({ config, steps, mu, eta }, { noise: fixedNoise });
  const { data } = await sampler.sample({ start: START, backend: "reference" });
  return { times: seen.times, output: data, planned: (await sampler.plan()).evaluations };
}
