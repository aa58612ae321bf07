import { linearRegression, logisticRegression, pipeline, type Plugin, type Result } from "../../mod.ts";
import { assertAlmostEquals, assertEquals, assertStringIncludes } from "../support/assert.ts";
import { marginalsOf, normals, range } from "./support.ts";

const run = (target: Plugin<"target">, samples = 1000): Promise<Result> =>
  pipeline({ target }).sample({ samples, seed: 1 });

const t = range(300, (i) => i % 15 - 7);
const noise = normals(300, 5);
const event = t.map((value, i) => 0.4 * value + 1.7 * noise[i] > 0);
const amount = t.map((value, i) => 0.4 * value + noise[i]);

Deno.test("the default prior gives one trend, wherever a column's zero is and whatever its unit", async () => {
  for (const [regression, y] of [[logisticRegression, event], [linearRegression, amount]] as const) {
    const truth = marginalsOf(await run(regression({ data: { t, y }, response: "y", priorStd: 1e4 })));
    for (const [zero, unit] of [[2010, 1], [0, 1e-4], [1e6, 100]]) {
      const x = t.map((value) => (zero + value) * unit);
      const result = await run(regression({ data: { x, y }, response: "y" }));
      const { mean, sd } = marginalsOf(result);
      // Each mean has a standard error of 0.03 deviations.
      assertAlmostEquals(mean[1] * unit, truth.mean[1], 0.2 * truth.sd[1]);
      assertAlmostEquals(sd[1] * unit, truth.sd[1], 0.15 * truth.sd[1]);
      assertAlmostEquals(mean[0], truth.mean[0] - zero * truth.mean[1], 0.2 * sd[0]);
      assertEquals(result.report.warnings, []);
    }
  }
});

Deno.test("nor does it hold back a large response, with or without a known noise or a column of ones", async () => {
  const data = {
    one: t.map(() => 1),
    year: t.map((value) => 2010 + value),
    y: amount.map((value) => 5e4 + 1e3 * value),
  };
  for (const options of [{ columns: ["year"] }, { columns: ["year"], noiseStd: 1e3 }, { intercept: false }]) {
    const { mean, sd } = marginalsOf(await run(linearRegression({ data, response: "y", ...options })));
    assertAlmostEquals(mean[1], 400, 3 * sd[1]);
    assertAlmostEquals(sd[1], 1e3 / Math.sqrt(300 * 224 / 12), 2);
    assertAlmostEquals(mean[0] + 2010 * mean[1], 5e4, 200);
  }
});

Deno.test("where it does not matter, the default is a priorStd of 10, sample for sample", async () => {
  for (const [regression, y] of [[logisticRegression, event], [linearRegression, amount]] as const) {
    const [plain, stated] = [{}, { priorStd: 10 }].map((prior) =>
      run(regression({ data: { t, y }, response: "y", ...prior }), 5)
    );
    assertEquals((await plain).data, (await stated).data);
  }
});

Deno.test("a stated prior is kept, with a warning where the data conflict with it", async () => {
  const year = t.map((value) => 2010 + value);
  const flat = await run(logisticRegression({ data: { year, event }, response: "event", priorStd: 10 }), 100);
  assertAlmostEquals(marginalsOf(flat).mean[1], 0, 0.02);
  assertStringIncludes(flat.report.warnings.join(), 'conflict: the data put "intercept" near');
  const few = { t: t.slice(0, 10), y: noise.slice(0, 10).map((value) => 90 + value) };
  const high = await run(linearRegression({ data: few, response: "y", priorStd: 10 }), 1);
  assertStringIncludes(high.report.warnings.join(), "second mode");
  const quiet = await run(linearRegression({ data: { t, amount }, response: "amount", noisePriorStd: 0.1 }), 1);
  assertStringIncludes(quiet.report.warnings.join(), '"noisePriorStd" is 0.1');
});
