import { ouLevel, ouTime } from "../../core/levels.ts";
import type { PredictorContext } from "../../core/roles.ts";
import { ouNodes } from "../../plugins/predictor/ou_nodes.ts";
import { assertClose } from "../support/assert.ts";

Deno.test("the series behind the midpoints' weights is within 2e-13 of expm1, for steps from 1e-12 to 27", () => {
  const context = { weights: (rows: number) => new Float64Array(rows) } as unknown as PredictorContext;
  const shares = Float64Array.from({ length: 1001 }, (_, i) => Math.max(2 ** -33, i / 1000));
  for (const length of [1e-12, 1e-6, 0.01, 0.124, 0.126, 0.25, 1, 3.9, 27]) {
    const [from, to] = [ouLevel(0.5 + length), ouLevel(0.5)];
    const h = ouTime(from) - ouTime(to);
    const { gain, growth, levels } = ouNodes(context, from, to, shares);
    assertClose(gain, shares.map((u) => Math.expm1(u * h)), { relative: 2e-13 }, `gain, h = ${h}`);
    assertClose(growth, shares.map((u) => Math.exp(u * h)), { relative: 2e-13 }, `growth, h = ${h}`);
    assertClose(levels, shares.map((u) => ouLevel(ouTime(from) - u * h)), { relative: 1e-12 }, `levels, h = ${h}`);
  }
});
