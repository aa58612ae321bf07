// Checks the graphs that we build against PyTorch: `deno task compare:architectures SUITE [NAME ...]`.
// scripts/python/run_architectures.py describes the suites and what to install. PYTHON names the interpreter.
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { gapsToPyTorch } from "../tests/architectures/support.ts";

const TOLERANCE = 1e-3;

const [suite = "random", ...names] = Deno.args;
const folder = Deno.makeTempDirSync();
const script = fileURLToPath(new URL("python/run_architectures.py", import.meta.url));
const python = spawn(Deno.env.get("PYTHON") ?? "python3", ["-B", script, suite, folder, ...names], {
  stdio: ["ignore", "pipe", "inherit"],
});
const exited = new Promise((resolve) => python.on("close", resolve));

let failures = 0;
try {
  for await (const name of createInterface({ input: python.stdout })) {
    // WebAssembly's 4 GB cannot hold the largest networks.
    for (const runtime of suite === "published" ? ["native"] as const : ["native", "web"] as const) {
      for (const [output, gap] of await gapsToPyTorch(`${folder}/${name}`, runtime)) {
        const passed = gap <= TOLERANCE;
        if (!passed) failures++;
        console.log(`${passed ? "ok  " : "FAIL"} ${gap.toExponential(1)} ${name} ${output} (${runtime})`);
      }
    }
    Deno.removeSync(`${folder}/${name}`, { recursive: true });
  }
  if (await exited !== 0) failures++;
} finally {
  python.kill();
  Deno.removeSync(folder, { recursive: true });
}
Deno.exit(failures > 0 ? 1 : 0);
