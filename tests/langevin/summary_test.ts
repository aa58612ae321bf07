import { createSummary } from "../../hosts/cli/summary.ts";
import { assert, assertEquals, assertStringIncludes } from "../support/assert.ts";
import { range } from "./support.ts";

Deno.test("the summary is an aligned table, with the digits that a narrow parameter needs", () => {
  const summary = createSummary(["count", "time"]);
  const rows = Float64Array.from(range(101, (i) => [i, 1e6 + i / 1000]).flat());
  summary.push(rows.subarray(0, 20));
  summary.push(rows.subarray(20));
  assertEquals(summary.render().split("\n"), [
    "parameter         mean  deviation           5%          50%          95%",
    "count            50.00      29.30        5.000        50.00        95.00",
    "time       1000000.050    0.02930  1000000.005  1000000.050  1000000.095",
  ]);
});

Deno.test("no control character of a name reaches the terminal, and one sample has no deviation", () => {
  const summary = createSummary(["a\u001b[2J\r\n\u009b\u202eb"]);
  summary.push(Float32Array.of(2));
  assertEquals(summary.render().split("\n")[1].split(/ +/), ["a?[2J????b", "2.000", "-", "2.000", "2.000", "2.000"]);
});

Deno.test("past its capacity, the summary's moments still use every sample, and it says what its quantiles use", () => {
  const summary = createSummary(range(1024, (j) => `p${j}`));
  summary.push(new Float32Array(1024 * 4096));
  summary.push(new Float32Array(1024 * 1024).fill(5));
  const text = summary.render();
  assert(/^p0 +1\.000 +2\.000 /m.test(text), text.slice(0, 200));
  assertStringIncludes(text, "Quantiles are of the first 4,096 samples.");
});
