import * as z from "zod";
import {
  type Batch,
  definePlugin,
  DivergenceError,
  gaussianMixture,
  InputError,
  parallelUlmc,
  pipeline,
  type Plugin,
  ulmc,
} from "../../mod.ts";
import { underdampedStep } from "../../plugins/corrector/underdamped.ts";
import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "../support/assert.ts";
import { geometricGrid } from "./support.ts";

const [R, K, H] = [64, 5, 1 / 3];
const UNIT = gaussianMixture({ means: [[0, 0]], stds: 1 });
const TWO_MODES = gaussianMixture({ means: [[-1, 0], [1, 0.5]], stds: 1, weights: [1, 2] });

const START = Array.from({ length: 32 }, (_, i) => 1.5 * Math.sin(7 * i));

function run(corrector: Plugin<"corrector">, score = TWO_MODES) {
  return pipeline({ score, scheduler: geometricGrid(0.6, 0.5, 1), corrector })
    .sample({ start: START, seed: 5, backend: "reference" });
}

/** The largest difference from `ulmc` over a time of 1 at the fine step. */
async function distance(corrector: Plugin<"corrector">, score = TWO_MODES, fineSteps = R / H): Promise<number> {
  const fine = (await run(ulmc({ lipschitz: 1, steps: fineSteps }), score)).data;
  return Math.max(...Array.from((await run(corrector, score)).data, (value, i) => Math.abs(value - fine[i])));
}

const MISPRINTS = ["subtracts the score", "has a stray index", "takes x and v from the last round"] as const;

/** The paper's listing, substep by substep, with at most one of its misprints left in. */
const listing = definePlugin({
  role: "corrector",
  type: "listing",
  summary: "The parallel corrector as it is printed",
  options: z.strictObject({ misprint: z.enum(MISPRINTS).optional() }),
  create: ({ misprint }) => ({
    cost: () => ({ evaluations: R * K / H, rounds: K / H, nodes: R }),
    *correct({ noise, samples, score, slice, stack, sum }, x) {
      const { decay, drift, push, kick, shared, own } = underdampedStep(2, H / R);
      const sign = misprint === "subtracts the score" ? -1 : 1;
      let phase = { x, v: noise("velocity", 0) };
      for (let step = 0; step < 1 / H; step++) {
        let path = Array.from({ length: R + 1 }, () => phase);
        for (let k = 0; k < K; k++) {
          const scores = yield* score(stack(path.map(({ x }) => x)));
          const s = (i: number): Batch => slice(scores, i * samples, samples);
          const next = [phase];
          for (let i = 0; i < R; i++) {
            const { x, v } = (misprint === "takes x and v from the last round" ? path : next)[i];
            const [z1, z2] = [noise("kick", step * R + i), noise("jitter", step * R + i)];
            // The index j is bound nowhere. Its nearest wrong reading is the substep's end.
            const j = misprint === "has a stray index" ? i + 1 : i;
            next.push({
              x: sum([1, x], [drift, v], [sign * push, s(j)], [shared, z1], [own, z2]),
              v: sum([decay, v], [sign * drift, s(i)], [kick, z1]),
            });
          }
          path = next;
        }
        phase = path[R];
      }
      return phase.x;
    },
  }),
});

Deno.test("parallel-ulmc is within 1e-7 of ulmc at the fine step, for one seed", async () => {
  for (const score of [UNIT, TWO_MODES]) {
    const gap = await distance(parallelUlmc({ lipschitz: 1, steps: 1 / H, substeps: R, iterations: K }), score);
    assert(gap < 1e-7, `${gap}`);
  }
});

Deno.test("that comparison passes the corrected listing, and fails under each misprint", async () => {
  assert(await distance(listing()) < 1e-7);
  for (const misprint of MISPRINTS) {
    const gap = await distance(listing({ misprint }));
    assert(gap > 1e-6, `A listing that ${misprint} is off by only ${gap}`);
  }
});

Deno.test("with as many rounds as substeps it is ulmc, on steps of any length", async () => {
  for (const substeps of [1, 4]) {
    const corrector = parallelUlmc({ lipschitz: 1, steps: 1, substeps, iterations: substeps });
    assert(await distance(corrector, TWO_MODES, substeps) < 1e-13);
    assertEquals((await run(corrector)).report.warnings, []);
  }
});

Deno.test("parallel-ulmc costs what it plans", async () => {
  const corrector = parallelUlmc({ steps: 2, substeps: 10, iterations: 4 });
  const plan = await pipeline({ score: UNIT, scheduler: geometricGrid(0.6, 0.5, 1), corrector }).plan();
  for (const { evaluations, rounds } of [plan, (await run(corrector)).report]) {
    assertEquals([evaluations, rounds], [1 + 2 * 31, 1 + 2 * 4]);
  }
});

Deno.test("parallel-ulmc warns of too few iterations, and refuses what cannot work", async () => {
  const short = parallelUlmc({ lipschitz: 1, substeps: R, iterations: 1 });
  assert(await distance(short) > 0.01);
  assertStringIncludes((await run(short)).report.warnings.join(), 'too few "iterations" (1)');
  assertEquals((await run(parallelUlmc())).report.warnings, []);
  await assertRejects(() => run(parallelUlmc({ duration: 1000 })), DivergenceError, "unstable");
  assertThrows(() => parallelUlmc({ iterations: 0 }), InputError, '"iterations" must be at least 1');
  assertThrows(() => parallelUlmc({ steps: 2000, substeps: 2000 }), InputError, "4,000,000 substeps");
});
