/** Runs the examples, and the code in the docs and doc comments, in a scratch folder. */
import { resolve } from "node:path";

const folder = Deno.makeTempDirSync();
const config = ["-A", "--quiet", "--config", resolve("deno.json")];

function deno(command: string, ...args: string[]): void {
  console.log(`deno ${command} ${args.join(" ").replaceAll(`${resolve(".")}/`, "")}`);
  const { success, stdout, stderr } = new Deno.Command(Deno.execPath(), {
    args: [command, ...config, ...args],
    cwd: folder,
  })
    .outputSync();
  if (success) return;
  console.error(new TextDecoder().decode(stdout), new TextDecoder().decode(stderr));
  Deno.exitCode = 1;
}

for (const name of [...Deno.readDirSync("examples")].map(({ name }) => name).sort()) {
  const path = resolve("examples", name);
  if (name.endsWith(".ts")) deno("run", "--check", path);
  if (name.endsWith(".json")) deno("run", resolve("hosts/cli/main.ts"), "sample", path, "--out", "samples.csv");
}
const documented = ["README.md", "docs", "mod.ts", "plugins", "gpu", "hosts", "testing"];
deno("test", "--doc", ...documented.map((path) => resolve(path)));
Deno.removeSync(folder, { recursive: true });
