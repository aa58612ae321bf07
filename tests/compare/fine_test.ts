import { discrete, functionScore, gaussianMixture, type Pipeline, pipeline } from "../../mod.ts";
import { FINE_PREDICTOR, fineLevels } from "../../studies/fine.ts";
import { beginStudy } from "../../studies/study.ts";
import { assert, assertAlmostEquals, assertEquals } from "../support/assert.ts";

async function solve(roles: Pipeline, first: number, last: number, start: number) {
  const study = await beginStudy("test", pipeline(roles), {});
  const levels = fineLevels(study, first, last, 256);
  return { levels, end: (await study.run(levels, FINE_PREDICTOR, { start: [start] })).data[0] };
}

Deno.test("the fine solution follows a Gaussian's exact path, whatever its ends", async () => {
  const [std, start] = [0.5, 1.3];
  // The normalised state is proportional to its own deviation.
  const deviation = (level: number): number => level > 1e9 ? 1 : Math.sqrt((std ** 2 + level ** 2) / (1 + level ** 2));
  for (const [first, last] of [[80, 0], [3, 0.4], [Infinity, 0]]) {
    const { end } = await solve({ score: gaussianMixture({ means: [[0]], stds: std }) }, first, last, start);
    assertAlmostEquals(end, start * deviation(last) / deviation(first), 1e-4, `from ${first} to ${last}`);
  }
});

Deno.test("on whole timesteps the fine solution starts where the run does, and takes all of a short table", async () => {
  const score = functionScore({
    shape: [1],
    prediction: "score",
    integerTime: true,
    evaluate: ({ x }) => x.map((v) => -v),
  });
  for (const trainSteps of [60, 1000]) {
    const process = discrete({ schedule: "cosine", trainSteps });
    const first = process.levelAt(trainSteps - 3);
    const { levels, end } = await solve({ process, score }, first, 0, 1.3);
    assertEquals([levels[0], levels.length - 1], [first, trainSteps === 60 ? 58 : 257]);
    assert(levels.every((level, i) => i === 0 || level < levels[i - 1]));
    // Unit Gaussian data stay where they start.
    assertAlmostEquals(end, 1.3, 5e-3);
  }
});
