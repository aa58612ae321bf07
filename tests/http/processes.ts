// Servers in processes of their own, on free loopback ports.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { ROOT } from "../support/cli.ts";

export const inRepo = (path: string): string => ROOT + path;

/** The command that runs a file of the repository under Deno. */
export const denoRun = (path: string): string[] => [Deno.execPath(), "run", "-A", "--quiet", inRepo(path)];

export interface Server extends AsyncDisposable {
  readonly url: string;
  /** All that it has written to standard error. */
  errors(): string;
  /** Resident bytes, now or at the peak, without the pages of the program's own files. Only Linux tells. */
  memory(when?: "now" | "peak"): number;
  /** The processor time of its main thread so far. Only Linux tells. */
  cpuMilliseconds(): number;
  /** Sends SIGTERM, and gives the exit status. */
  stop(): Promise<number | null>;
}

export const TELLS_MEMORY = existsSync("/proc/self/status");

/** Starts a server, and waits until its output names its port. */
export async function start([command, ...args]: readonly string[], env: Record<string, string> = {}): Promise<Server> {
  const child = spawn(command, args, { env: { ...process.env, NO_COLOR: "1", ...env }, stdio: "pipe" });
  const exited = once(child, "close").then(([status]) => status as number | null);
  let errors = "";
  const impatience = setTimeout(() => child.kill("SIGKILL"), 60_000);
  const port = await new Promise<string>((resolve, reject) => {
    const look = (chunk: Uint8Array): void => {
      const [, found] = /(?:http:\/\/[\w.]+:|"http","port":)(\d+)/.exec(String(chunk)) ?? [];
      if (found) resolve(found);
    };
    child.stdout.on("data", look);
    child.stderr.on("data", look).on("data", (chunk) => errors += chunk);
    exited.then((status) => reject(new Error(`The server ended with status ${status}: ${errors}`)), reject);
  }).finally(() => clearTimeout(impatience));
  const status = (field: string): number =>
    1024 * Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))![1]);
  const signal = (name: "SIGTERM" | "SIGKILL"): Promise<number | null> => {
    if (child.exitCode === null && child.signalCode === null) process.kill(child.pid!, name);
    return exited;
  };
  return {
    url: `http://127.0.0.1:${port}`,
    errors: () => errors,
    memory: (when) => TELLS_MEMORY ? status(when === "peak" ? "VmHWM" : "VmRSS") - status("RssFile") : NaN,
    cpuMilliseconds: () => Math.round(parseInt(readFileSync(`/proc/${child.pid}/schedstat`, "utf8")) / 1e6),
    stop: () => signal("SIGTERM"),
    [Symbol.asyncDispose]: async () => void await signal("SIGKILL"),
  };
}

/** `halfstep serve` on a free port. */
export function startServe(args: readonly string[], env?: Record<string, string>): Promise<Server> {
  return start([...denoRun("hosts/cli/main.ts"), "serve", "--port", "0", ...args], env);
}
