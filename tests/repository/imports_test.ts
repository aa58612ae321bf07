import { dirname, join } from "node:path";
import ts from "typescript";
import { assert, assertEquals } from "../support/assert.ts";
import { ROOT } from "../support/cli.ts";

const MAY_IMPORT: Record<string, string[]> = {
  core: ["core"],
  formats: ["formats", "core"],
  plugins: ["plugins", "gpu", "formats", "core"],
  gpu: ["gpu", "plugins", "formats", "core"],
  testing: ["testing", "plugins", "core"],
  hosts: ["hosts", "plugins", "gpu", "formats", "core"],
};

const sources = Object.keys(MAY_IMPORT)
  .flatMap((layer) => ts.sys.readDirectory(ROOT + layer, [".ts"]))
  .filter((path) => !path.includes("/assembly/"))
  .map((path) => ({ path: path.slice(ROOT.length), text: Deno.readTextFileSync(path) }));
const layerOf = (path: string) => path.split("/")[0];
const importsOf = (text: string) => ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
const withoutComments = (text: string) => text.replace(/\/\*[^]*?\*\/|\/\/ .*/g, "");

Deno.test("imports point one way: hosts, then plugins and gpu, then formats and core", () => {
  assert(sources.length > 100);
  const backwards = sources.flatMap(({ path, text }) =>
    importsOf(text).filter((name) => name.startsWith("."))
      .filter((name) => !MAY_IMPORT[layerOf(path)].includes(layerOf(join(dirname(path), name))))
      .map((name) => `${path} imports ${name}`)
  );
  assertEquals(backwards, []);
});

Deno.test("only hosts touch files, the environment or the process, and none needs Deno", () => {
  const system = /"node:|\bprocess\.(env|argv|exit|cwd|stdout|stderr)\b|\bBuffer\./;
  const offenders = sources.filter(({ path, text }) =>
    /\bDeno\.\w/.test(withoutComments(text)) || (layerOf(path) !== "hosts" && system.test(withoutComments(text)))
  );
  assertEquals(offenders.map(({ path }) => path), []);
});

Deno.test("deno.json and package.json agree on the version, the entry points and every package that the source imports", async () => {
  const [deno, npm] = ["deno.json", "package.json"].map((name) => JSON.parse(Deno.readTextFileSync(ROOT + name)));
  assertEquals([deno.version, npm.version], Array(2).fill((await import("../../core/version.ts")).VERSION));
  for (const [name, file] of Object.entries<string>(deno.exports)) {
    assertEquals(npm.exports[name], file.replace("./", "./dist/npm/").replace(/ts$/, "js"));
  }
  const declared = { ...npm.dependencies, ...npm.peerDependencies };
  for (const [name, range] of Object.entries(declared)) assertEquals(deno.imports[name], `npm:${name}@${range}`);
  const imported = sources.flatMap(({ text }) => importsOf(text)).filter((name) => !/^(\.|node:)/.test(name));
  assertEquals(imported.filter((name) => !(/^(@[^/]+\/)?[^/]+/.exec(name)![0] in declared)), []);
});
