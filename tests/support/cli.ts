import { fileURLToPath } from "node:url";
import { type Contents, folderOf } from "./folder.ts";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));

/** Starts the command line in a folder. */
export function spawnCli(cwd: string, args: string[], env: Record<string, string> = {}): Deno.ChildProcess {
  return new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "--quiet", "--config", `${ROOT}deno.json`, `${ROOT}hosts/cli/main.ts`, ...args],
    cwd,
    env: { NO_COLOR: "1", HF_HUB_OFFLINE: "1", ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
}

export async function outputOf(child: Deno.ChildProcess) {
  const { code, stdout, stderr } = await child.output();
  return { code, stdout: new TextDecoder().decode(stdout), stderr: new TextDecoder().decode(stderr) };
}

/** A temporary folder holding these files, where objects are written as JSON, and a way to run `halfstep` in it. */
export function workspace(files: Contents = {}) {
  const temporary = folderOf(files);
  const folder = temporary.path();
  return {
    folder,
    halfstep: (line: string) => outputOf(spawnCli(folder, line.split(" "))),
    bytes: (name: string) => Deno.readFileSync(`${folder}/${name}`),
    text: (name: string) => Deno.readTextFileSync(`${folder}/${name}`),
    names: () => [...Deno.readDirSync(folder)].map(({ name }) => name).sort(),
    [Symbol.dispose]: temporary[Symbol.dispose],
  };
}
