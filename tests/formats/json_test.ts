import * as fc from "fast-check";
import { decodeJson } from "../../formats/json.ts";
import { assertEquals } from "../support/assert.ts";
import { assertRefused, inEveryEncoding, latin1, utf8 } from "./builders.ts";

Deno.test("standard JSON reads as JSON.parse reads it", async () => {
  await fc.assert(
    fc.property(
      fc.json({ stringUnit: "binary" }),
      (text) => assertEquals(decodeJson(utf8(text), "f"), JSON.parse(text)),
    ),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("comments, trailing commas and Python's numbers are read in every encoding", () => {
  const text = '// é\r\n{ "a//": [Infinity, -Infinity, NaN, 1e-3/**/,], /* "x": 1 */ "é": "NaN /* */", } // end';
  for (const bytes of inEveryEncoding(text)) {
    assertEquals(decodeJson(bytes, "f"), { "a//": [Infinity, -Infinity, NaN, 0.001], "é": "NaN /* */" });
  }
  assertEquals(decodeJson(latin1("[1] // gr\xf6\xdfe"), "f"), [1]);
});

Deno.test("__proto__ is an ordinary key", () => {
  const value = decodeJson(utf8('{"__proto__": {"steps": 1}}'), "f") as object;
  assertEquals(Object.keys(value), ["__proto__"]);
  assertEquals(Object.getPrototypeOf(value), Object.prototype);
});

Deno.test("broken JSON is refused with its place and cause", () => {
  const cases = [
    ['{"a": 1,\n "\\u0061": 2}', "line 2, column 2", '"a" appears twice'],
    ['{"a": 1\n "b": 2}', "line 2, column 2", 'expected "," or "}"'],
    ["{'a': 1}", "double quotes"],
    ['{"a": True}', "Write true."],
    ['{"a": .5}', "Write 0.5."],
    ['{"a": "C:\\models"}', "Windows path"],
    ["[1,,2]", "expected a value"],
    ["{} {}", "the end of the file"],
    ["[1 /* 2]", "never closed"],
    ["[".repeat(1e6), "nested more than 100"],
  ];
  for (const [file, ...causes] of cases) assertRefused(decodeJson, file, ...causes);
  assertRefused(decodeJson, latin1('{\n"a": "gr\xf6\xdfe.csv"}'), "line 2", "UTF-8");
});
