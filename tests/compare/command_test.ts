import { fileURLToPath } from "node:url";
import { assert, assertEquals, assertStringIncludes } from "../support/assert.ts";

const MAIN = fileURLToPath(new URL("../../hosts/cli/main.ts", import.meta.url));
const MIXTURE = { score: { type: "gaussian-mixture", means: [[-2, 0], [2, 0]], stds: 0.5 } };

async function inFolder(files: Record<string, unknown>, use: (folder: string) => Promise<void>): Promise<void> {
  const folder = await Deno.makeTempDir();
  for (const [name, content] of Object.entries(files)) {
    await Deno.writeTextFile(`${folder}/${name}`, typeof content === "string" ? content : JSON.stringify(content));
  }
  await use(folder).finally(() => Deno.remove(folder, { recursive: true }));
}

function start(cwd: string, args: string): Deno.ChildProcess {
  const config = fileURLToPath(new URL("../../deno.json", import.meta.url));
  const command = ["run", "-q", "-A", "--config", config, MAIN, "compare", ...args.split(" ")];
  return new Deno.Command(Deno.execPath(), { args: command, cwd, stdout: "piped", stderr: "piped" }).spawn();
}

async function finish(child: Deno.ChildProcess) {
  const { code, stdout, stderr } = await child.output();
  return { code, out: new TextDecoder().decode(stdout), err: new TextDecoder().decode(stderr) };
}

const listing = (folder: string) => [...Deno.readDirSync(folder)].map(({ name }) => name).sort();

Deno.test("compare takes a plugin and a condition, prints JSON and writes compare.svg", () => {
  const plugin = `import { ddim } from "${new URL("../../mod.ts", import.meta.url)}";
    export const mine = Object.assign(() => ddim(), { ...ddim, type: "mine" });`;
  return inFolder({ "spec.json": { score: { type: "digits" } }, "mine.mjs": plugin }, async (folder) => {
    const flags = "spec.json --samples 4 --budgets 4,8 --predictors mine,dpm-solver --plugin mine.mjs --json";
    const [three, seven] = await Promise.all([
      finish(start(folder, `${flags} --condition label=3`)),
      finish(start(folder, `${flags} --condition label=7 --out other.svg`)),
    ]);
    assertEquals([three.code, seven.code], [0, 0], three.err + seven.err);
    const [a, b] = [three, seven].map(({ out }) => JSON.parse(out));
    assertEquals([a.rows[1].predictor, a.rows[1].evaluations, a.samples], ["mine", 8, 4]);
    assert(a.rows[1].error !== b.rows[1].error);
    assertEquals(a.recommendation.choice.predictor, "dpm-solver");
    assertStringIncludes(await Deno.readTextFile(`${folder}/compare.svg`), ">mine<");
  });
});

Deno.test("bad input exits with 2 and leaves no file", () => {
  const files = { "spec.json": MIXTURE, "target.json": { target: { type: "gaussian", mean: [0], covariance: [[1]] } } };
  return inFolder(files, async (folder) => {
    const cases = {
      "target.json": "Langevin chain",
      "spec.json --out plot.png": ".svg",
      "spec.json --out nowhere/plot.svg": "Cannot write",
      "spec.json --budgets 8,1e9": "1 to 10000",
    };
    for (const [args, message] of Object.entries(cases)) {
      const { code, err } = await finish(start(folder, args));
      assertEquals(code, 2, err);
      assertStringIncludes(err, message);
    }
    assertEquals(listing(folder), Object.keys(files));
  });
});

Deno.test("Ctrl-C leaves an earlier plot as it was", () =>
  inFolder({ "compare.svg": "earlier", "spec.json": MIXTURE }, async (folder) => {
    const child = start(folder, "spec.json --budgets 10000 --samples 100000");
    let ended = false;
    const result = finish(child).finally(() => ended = true);
    // The temporary file appears once the signal handler is in place.
    while (!ended && listing(folder).length < 3) await new Promise((resolve) => setTimeout(resolve, 20));
    child.kill("SIGINT");
    assertEquals((await result).code, 130);
    assertEquals(listing(folder), ["compare.svg", "spec.json"]);
    assertEquals(await Deno.readTextFile(`${folder}/compare.svg`), "earlier");
  }));
