import type { Plugin } from "../core/plugin.ts";
import type { Sampler } from "../core/sampler.ts";
import { stepwise } from "../core/stepwise.ts";
import { pipeline } from "../compose/pipeline.ts";
import { karras } from "../plugins/scheduler/karras.ts";
import { sigmas } from "../plugins/scheduler/sigmas.ts";
import { brief, type Check, type CheckOptions, costCheck, expect, invarianceChecks } from "./check.ts";
import { drawUneven, ksCritical, ksDistance, unevenCdf, unevenMixture } from "./laws.ts";

const LEVEL = 0.3;
const SAMPLES = 20_000;
/** Several passes in a row, so that a small error in each adds up. */
const PASSES = 6;
/** What a step of finite length may add to the distance. */
const STEP_BIAS = 0.005;

/** The distance from the target's law after the corrector alone has run on exact draws, moved by `shift`. */
async function distanceAfter(corrector: Plugin<"corrector">, shift: number): Promise<number> {
  const standStill = stepwise({
    order: 0,
    cost: 0,
    // deno-lint-ignore require-yield
    *step(_, { x }) {
      return x;
    },
  });
  const { data } = await pipeline({
    score: unevenMixture(1),
    scheduler: sigmas({ values: Array.from({ length: PASSES + 1 }, (_, i) => LEVEL * (1 - i * 1e-9)), window: 1 }),
    predictor: { ...standStill, role: "predictor", type: "stand-still", options: {} },
    corrector,
  }).sample({ start: drawUneven(SAMPLES, LEVEL).map((x) => x + shift), seed: 5 });
  return ksDistance(data, (x) => unevenCdf(LEVEL, x));
}

/** The checks of a corrector. */
export function correctorChecks(corrector: Plugin<"corrector">, options: CheckOptions): Check[] {
  const build = (): Sampler =>
    pipeline({ score: unevenMixture(3), scheduler: karras({ steps: 12, sigmaMax: 10, window: 4 }), corrector });
  return [
    {
      name: "law",
      advice: "the sign of the score, a variance used as a deviation, noise reused between steps, or too long a step.",
      async run(): Promise<string> {
        const [distance, allowed] = [await distanceAfter(corrector, 0), ksCritical(SAMPLES) + STEP_BIAS];
        const finding = `exact samples end at a Kolmogorov-Smirnov distance of ${brief(distance)}`;
        expect(distance <= allowed, `${finding}, and ${brief(allowed)} is allowed`);
        return finding;
      },
    },
    {
      name: "mixing",
      advice: "whether the result is the moved state, and whether the steps are long enough to move it.",
      async run(): Promise<string> {
        const before = ksDistance(drawUneven(SAMPLES, LEVEL).map((x) => x + 0.5), (x) => unevenCdf(LEVEL, x));
        const after = await distanceAfter(corrector, 0.5);
        const finding = `a wrong law goes from a distance of ${brief(before)} to ${brief(after)}`;
        expect(after < before - ksCritical(SAMPLES), finding);
        return finding;
      },
    },
    costCheck(() => [build()]),
    ...invarianceChecks(build, options),
  ];
}
