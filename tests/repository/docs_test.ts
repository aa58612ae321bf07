import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { parseSpec } from "../../core/spec.ts";
import { decodeJson } from "../../formats/json.ts";
import { digits } from "../../hosts/digits.ts";
import { builtins } from "../../mod.ts";
import { assert, assertEquals, assertStringIncludes } from "../support/assert.ts";
import { ROOT } from "../support/cli.ts";

const topics = [...Deno.readDirSync(`${ROOT}docs`)].filter(({ name }) => name.endsWith(".md")).map(({ name }) =>
  `docs/${name}`
);
const pages = ["README.md", ...topics].map((path) => ({ path, text: Deno.readTextFileSync(ROOT + path) }));

Deno.test("every link in the docs leads somewhere, and the README lists every page", () => {
  const broken = pages.flatMap(({ path, text }) =>
    [...text.replace(/```[^]*?```/g, "").matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map((match) => match[1])
      .filter((target) => !existsSync(resolve(ROOT, dirname(path), target))).map((target) => `${path}: ${target}`)
  );
  assertEquals(broken, []);
  for (const topic of topics) assertStringIncludes(pages[0].text, `(${topic})`);
});

Deno.test("every spec in the docs is valid", () => {
  const specs = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/```jsonc?\n([^]*?)```/g)].map((match) => decodeJson(new TextEncoder().encode(match[1]), path))
  ).filter((json) => json.score ?? json.target);
  assert(specs.length >= 5);
  for (const spec of specs) parseSpec(spec, [...builtins, digits]);
});

Deno.test("the guide's predictor is the one in examples", () => {
  const example = Deno.readTextFileSync(`${ROOT}examples/plugins/ralston.ts`);
  assertStringIncludes(Deno.readTextFileSync(`${ROOT}docs/writing-plugins.md`), example.slice(example.indexOf("/**")));
});

Deno.test("every export and each of its members has a doc comment", () => {
  const entries = Object.values<string>(JSON.parse(Deno.readTextFileSync(`${ROOT}deno.json`)).exports);
  const lint = (...files: string[]) => {
    const args = ["doc", "--lint", ...files];
    const { stderr } = new Deno.Command(Deno.execPath(), { args, cwd: ROOT, env: { NO_COLOR: "1" } }).outputSync();
    // Types that are reached but not exported by name are deliberate, so that rule's findings are not counted.
    return [...new TextDecoder().decode(stderr).matchAll(/error\[missing-[^]*?--> (\S+)/g)].map((match) => match[1]);
  };
  assertEquals(lint(...entries), []);
  assert(lint("tests/support/statistics.ts").length > 0, "the lint finds an export without a comment");
});
