/**
 * Runs `remote` against real inference servers on loopback, through a reload and a restart of 30 s.
 *
 *     deno task check:servers FOLDER [mlserver] [kserve] [triton]
 *
 * Each server is installed from PyPI into an environment of its own in FOLDER, which later runs use again.
 */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import {
  checkOutage,
  checkSamples,
  checkUnknownName,
  type ServerKind,
  startServer,
} from "../tests/support/inference_servers.ts";

const PACKAGES: Record<ServerKind, string> = { mlserver: "mlserver", kserve: "kserve", triton: "nvidia-pytriton" };

async function execute(command: string, ...args: string[]): Promise<void> {
  const { success } = await new Deno.Command(command, { args }).spawn().status;
  if (!success) throw new Error(`${command} ${args.join(" ")} failed.`);
}

async function passes(name: string, check: () => Promise<void>): Promise<void> {
  const start = performance.now();
  await check();
  console.log(`  ${name}: passed in ${((performance.now() - start) / 1000).toFixed(1)} s`);
}

const [folder, ...named] = Deno.args;
if (!folder || !named.every((name) => Object.hasOwn(PACKAGES, name))) {
  throw new Error("Usage: deno task check:servers FOLDER [mlserver] [kserve] [triton]");
}
for (const kind of (named.length > 0 ? named : Object.keys(PACKAGES)) as ServerKind[]) {
  const environment = resolve(folder, PACKAGES[kind]);
  const python = `${environment}/bin/python`;
  if (!existsSync(python)) await execute("python3", "-m", "venv", environment);
  await execute(python, "-m", "pip", "install", "--quiet", PACKAGES[kind]);
  console.log(kind);
  await using server = await startServer(kind, python);
  await passes("samples", () => checkSamples(server, kind === "triton"));
  await passes("a name that was never there", () => checkUnknownName(server));
  await passes("a reload of 5 s", () => checkOutage(server, [server.unload, server.load], 5));
  await passes("a restart of 30 s", () => checkOutage(server, [server.stop, server.launch], 30));
}
