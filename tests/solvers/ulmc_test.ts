import { DivergenceError, functionScore, gaussianMixture, ou, pipeline, sigmas, ulmc } from "../../mod.ts";
import { underdampedStep } from "../../plugins/corrector/underdamped.ts";
import { assertAlmostEquals, assertClose, assertMatch, assertRejects } from "../support/assert.ts";
import { covariance } from "../support/statistics.ts";

/** The noise's covariance as integrals of the impulse response, by Simpson's rule: no formula is shared with the code. */
function integrated(c: number, h: number) {
  const simpson = (f: (t: number) => number, n = 4000) =>
    Array.from({ length: n + 1 }, (_, i) => f(h * i / n) * (i % n === 0 ? 1 : i % 2 ? 4 : 2)).reduce((a, b) => a + b) *
    h / n / 3;
  const [onX, onV] = [(t: number) => -Math.expm1(-c * t) / c, (t: number) => Math.exp(-c * t)];
  return {
    xx: 2 * c * simpson((t) => onX(t) ** 2),
    xv: 2 * c * simpson((t) => onX(t) * onV(t)),
    vv: 2 * c * simpson((t) => onV(t) ** 2),
    drift: simpson(onV),
    push: simpson(onX),
  };
}

const PRODUCTS = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.499, 0.501, 1, 3, 10];

Deno.test("a ULMC step has the exact covariance and drift, from ch = 1e-6 to 10", () => {
  for (const ch of PRODUCTS) {
    const { shared, own, kick, drift, push } = underdampedStep(3, ch / 3);
    const found = [shared ** 2 + own ** 2, shared * kick, kick ** 2, drift, push];
    assertClose(found, Object.values(integrated(3, ch / 3)), { relative: 1e-8 }, `ch = ${ch}`);
  }
});

for (const backend of ["reference", "wasm"] as const) {
  Deno.test(`one corrector step with a zero score spreads a point by that covariance on ${backend}`, async () => {
    const samples = 20_000;
    const score = functionScore({ shape: [1], prediction: "score", evaluate: ({ x }) => x.map(() => 0) });
    for (const ch of [1e-6, 1e-3, 1, 10]) {
      const corrector = ulmc({ friction: 2, duration: ch / 2, steps: 1 });
      const { data } = await pipeline({ process: ou(), score, scheduler: sigmas({ values: [1, 0.9] }), corrector })
        .sample({ start: [0], samples, backend });
      const { xx, drift } = integrated(2, ch / 2);
      assertAlmostEquals(covariance(data, data) / (xx + drift ** 2), 1, 4 * Math.sqrt(2 / samples), `ch = ${ch}`);
    }
  });
}

Deno.test("a step far beyond the curvature names the step and a remedy", async () => {
  const scheduler = sigmas({ values: [2, 1, 0.1] });
  const known = pipeline({
    score: gaussianMixture({ means: [[0]], stds: 0.1 }),
    scheduler,
    corrector: ulmc({ duration: 3, steps: 2 }),
  });
  assertMatch(
    (await assertRejects(() => known.sample(), DivergenceError)).message,
    /corrector after step 2 of 2.*"steps"/s,
  );
  const stiff = functionScore({
    shape: [1],
    prediction: "score",
    evaluate: ({ x, time }) => x.map((v) => -v / (2 * time[0])),
  });
  const unknown = pipeline({ process: ou(), score: stiff, scheduler, corrector: ulmc({ duration: 100, steps: 20 }) });
  assertMatch(
    (await assertRejects(() => unknown.sample(), DivergenceError)).message,
    /corrector after step 2 of 2.*"steps"/s,
  );
});
