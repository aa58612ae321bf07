import { assertEquals, assertStringIncludes } from "../support/assert.ts";
import { workspace } from "../support/cli.ts";

const FILES = {
  "s.json": { score: { type: "digits" } },
  "fit.json": { target: { type: "linear-regression", data: "rb.csv", response: "y" } },
  "rb.csv": "y,2019,2020\n1,2,3\n2,1,5\n4,4,4\n3,0,1\n",
  "net.json": { process: { type: "flow" }, score: { type: "module", path: "m.js", shape: [1], prediction: "v" } },
  "m.js": 'import gain from "./gain.json" with { type: "json" }; export default ({ x }) => x.map((v) => gain * v);',
  "gain.json": "0.5",
  "label.json": "3",
  "plugin.js": "export {};",
};

Deno.test("no command writes over a file that it reads, by any path or link", async () => {
  using space = workspace(FILES);
  for (const out of ["one.png", "one.npy"]) assertEquals((await space.halfstep(`sample s.json --out ${out}`)).code, 0);
  Deno.symlinkSync("s.json", `${space.folder}/soft.svg`);
  Deno.symlinkSync("plugin.js", `${space.folder}/plugin.csv`);
  Deno.linkSync(`${space.folder}/rb.csv`, `${space.folder}/hard.csv`);
  const contents = () => space.names().map((name) => [name, space.bytes(name)]);
  using unused = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const before = contents();
  for (
    const line of [
      `sample s.json --out ${space.folder}/./s.json`,
      "sample fit.json --out rb.csv",
      "sample fit.json --threads 2 --out hard.csv",
      "sample net.json --out gain.json",
      "sample s.json --start one.npy --out one.npy",
      "sample s.json --image one.png --out one.png",
      "sample s.json --image one.npy --mask one.png --out one.png",
      "sample s.json --condition label=label.json --out label.json",
      "sample s.json --plugin plugin.js --out plugin.csv",
      `submit fit.json --samples 4 --redis redis://127.0.0.1:${unused.addr.port} --out rb.csv`,
      "compare s.json --out soft.svg",
    ]
  ) {
    const { code, stderr } = await space.halfstep(line);
    assertStringIncludes(stderr, "would overwrite", line);
    assertEquals([code, contents()], [2, before], line);
  }
});

Deno.test("an earlier output is replaced, and can be the input of an edit", async () => {
  using space = workspace({ ...FILES, "two.png": "earlier" });
  await space.halfstep("sample s.json --out one.png");
  const { code, stderr } = await space.halfstep("sample s.json --image one.png --strength 0 --out two.png");
  assertEquals(code, 0, stderr);
  assertEquals(space.bytes("two.png"), space.bytes("one.png"));
});
