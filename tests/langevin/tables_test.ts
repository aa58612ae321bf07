import { noFiles } from "../../core/files.ts";
import { loadDesign } from "../../plugins/target/regression/design.ts";
import type { RegressionOptions } from "../../plugins/target/regression/options.ts";
import { assertEquals, assertStringIncludes } from "../support/assert.ts";

/** The design of a CSV text or of an object, whose response is `y`. */
async function designOf(
  data: string | RegressionOptions["data"],
  options: Partial<RegressionOptions> = {},
  binary = false,
) {
  const source = typeof data === "string" ? new TextEncoder().encode(data) : data;
  const { names, x, y, notes } = await loadDesign({ data: source, response: "y", ...options }, noFiles, {
    extras: [],
    binary,
  });
  return { names, x: [...x], y: [...y], notes: notes.join("\n") };
}

const BODY = "who,x,y\na,1,2.5\nb,4,3.5\nc,2,9\n";
const ONLY_X = { columns: ["x"], intercept: false };

Deno.test("a row that sums up the others is left out, and named", async () => {
  const tails = [
    "Total,7,15",
    "GRAND TOTAL:,7,15.01",
    "Summe,,15",
    "Total,70,150",
    ",7,15",
    "Yhteensä,7,15.0",
    "Mean,2.333,5",
    "Total,7,15\nMax,4,9",
  ];
  for (const tail of tails) {
    const body = /^(,|Y)/.test(tail) ? BODY.replace("2.5", "2.25") : BODY;
    const { x, notes } = await designOf(body + (body === BODY ? tail : tail.replace(/15(\.0)?/, "14.75")), ONLY_X);
    assertEquals(x, [1, 4, 2], tail);
    assertStringIncludes(notes, "left out as a total or summary of the others: line 5");
  }
  const grouped = "who,x,y\nTotal,10,10\na,1,4\nb,2,3\nSubtotal,3,7\nc,3,2\nd,4,1\nSubtotal,7,3\n";
  assertEquals((await designOf(grouped, ONLY_X)).x, [1, 2, 3, 4]);
  assertEquals((await designOf("x,y\n2001,1\n2002,5\nTotal,6\n", ONLY_X)).x, [2001, 2002]);
  const object = { who: ["a", "b", "Total"], x: [1, 2, 3], y: [5, 1, 6] };
  assertEquals((await designOf(object, ONLY_X)).x, [1, 2]);
});

Deno.test("a total with no label is found when it is rounded, or has other rows around it", async () => {
  const x = [1, 2, 3, 4, 5, 6, 7, 8];
  const body = "who,x,y\n" + x.map((value) => `a,${value},${2 * value}.5\n`).join("");
  for (const tail of [",36,76.1", ",36,76\nSource: a survey", ",36,76\n,4.5,9.5", "Subtotal,36,76\n,36,76"]) {
    const design = await designOf(body + tail, ONLY_X);
    assertEquals(design.x, x, tail);
    assertStringIncludes(design.notes, "left out as a total or summary of the others: line 10");
  }
  assertStringIncludes((await designOf(BODY + ",7,15.05", ONLY_X)).notes, "may be a total or summary: line 5");
});

Deno.test("a row that only resembles a total is fitted, with a word if it is in doubt", async () => {
  const firm = await designOf("who,x,y\nShell,1,2\nBP,2,2\nTotal,9,1\nEni,3,3\n", ONLY_X);
  assertEquals(firm.x, [1, 2, 9, 3]);
  assertStringIncludes(firm.notes, 'may be a total or summary: line 4 ("Total")');
  const chance = await designOf("x,y\n1,0\n2,1\n3,0\n6,1\n", ONLY_X);
  assertEquals(chance.x, [1, 2, 3, 6]);
  assertStringIncludes(chance.notes, "line 5");
  const rated = await designOf("rating,y\ngood,3\npoor,1\naverage,2\naverage,2\n");
  assertEquals([rated.y, rated.notes.includes("total")], [[3, 1, 2, 2], false]);
  assertEquals((await designOf(BODY, ONLY_X)).notes, "");
});

Deno.test("any two values make a response of 0 and 1", async () => {
  const pairs = [["no", "yes"], ["N", "y"], ["nein", "ja"], ["1", "2"], ["-1", "1"], ["control", "case"], [
    "bad",
    "good",
  ]];
  for (const [no, yes] of pairs) {
    const { y, notes } = await designOf(`x,y\n1,${yes}\n5,${no}\n3,${yes.toUpperCase()}\n`, {}, true);
    assertEquals(y, [1, 0, 1], yes);
    assertStringIncludes(notes.replaceAll('"', ""), `0 for ${no} and 1 for ${yes}`);
  }
  assertEquals((await designOf("x,y\n1,1\n5,2\n")).y, [1, 2]);
  const truths = await designOf("x,y\n1,TRUE\n5,FALSE\n", {}, true);
  assertEquals([truths.y, truths.notes], [[1, 0], 'In "data", column "y" is coded 0 for false and 1 for true.']);
});

Deno.test("text is coded against its first level, as R's model.matrix codes it", async () => {
  const file = "drug;y\nnone;no\nB;yes\nA;no\nb. ;no\nA;yes\n";
  const { names, x, notes } = await designOf(file);
  assertEquals([names, x], [["intercept", "drug=B", "drug=none"], [1, 0, 1, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1, 0, 0]]);
  assertStringIncludes(notes, 'for "B", "none", against "A"');
  assertEquals((await designOf(file, { intercept: false })).names, ["drug=A", "drug=B", "drug=none"]);
  assertEquals((await designOf({ sex: ["m", "f"], age: ["31", " 4.5"], y: [1, 2] })).x, [1, 1, 31, 1, 0, 4.5]);
});

Deno.test("a row with a gap in a column that is used is left out, and counted", async () => {
  const file = "x,note,y\n1,,2\n,a,3\nNA,a,4\nNone,a,4\n5,a,\n#N/A,a,1\n6,a,7\nSource: a survey\n";
  const { x, y, notes } = await designOf(file, ONLY_X);
  assertEquals([x, y], [[1, 6], [2, 7]]);
  assertStringIncludes(notes, '6 rows of "data" were left out for a missing value in "y" or "x": line 3, line 4');
  assertEquals((await designOf({ x: [1, null, NaN, 4], y: [1, 2, 3, 4] }, ONLY_X)).y, [1, 4]);
  assertStringIncludes((await designOf("x,y\n1,2\n#3,4\n5,6\n")).notes, "from line 3 on");
});
