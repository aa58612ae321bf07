// Servers in processes of their own, on free loopback ports: `halfstep serve`, and the Cloudflare example in workerd.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, readFileSync } from "node:fs";
import process from "node:process";
import { gzipSync } from "node:zlib";
import { bundle } from "../support/browser.ts";
import { ROOT } from "../support/cli.ts";
import { folderOf } from "../support/folder.ts";

export const inRepo = (path: string): string => ROOT + path;

/** The command that runs a file of the repository under Deno. */
export const denoRun = (path: string): string[] => [Deno.execPath(), "run", "-A", "--quiet", inRepo(path)];

interface Server extends AsyncDisposable {
  readonly url: string;
  /** All that it has written to standard error. */
  errors(): string;
  /** Resident bytes, now or at the peak, without the pages of the program's own files. Only Linux tells. */
  memory(when?: "now" | "peak"): number;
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
      const [, found] = /(?:http:\/\/[\w.]+:|"port":)(\d+)/.exec(String(chunk)) ?? [];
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
    stop: () => signal("SIGTERM"),
    [Symbol.asyncDispose]: async () => void await signal("SIGKILL"),
  };
}

/** `halfstep serve` on a free port. */
export function startServe(args: readonly string[], env?: Record<string, string>): Promise<Server> {
  return start([...denoRun("hosts/cli/main.ts"), "serve", "--port", "0", ...args], env);
}

/**
 * A Cloudflare example in workerd, under its own wrangler settings. `gzipped` is its size without the weights. Whatever
 * it fetches goes to the MODEL_URL of its variables.
 */
export async function startWorker(
  main?: string,
  variables: Record<string, string> = {},
): Promise<Server & { readonly gzipped: number }> {
  const settings = JSON.parse(readFileSync(inRepo("examples/edge/cloudflare/wrangler.json"), "utf8"));
  const script = await bundle(new URL(`../../examples/edge/cloudflare/${main ?? settings.main}`, import.meta.url), {
    minify: settings.minify,
    external: ["cloudflare:*", "*.wasm", "*.safetensors"],
  });
  const kernels = inRepo("cpu/wasm/kernels_relaxed.wasm");
  const bindings = Object.entries(variables).map(([name, text]) => `(name = "${name}", text = "${text}")`);
  const { MODEL_URL } = variables;
  const outbound = MODEL_URL
    ? `external = (address = "${new URL(MODEL_URL).host}", http = ())`
    : "network = (allow = [])";
  using folder = folderOf({
    "worker.js": script,
    "config.capnp": `
      using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [(name = "internet", ${outbound}), (name = "main", worker = (
          modules = [
            (name = "worker.js", esModule = embed "worker.js"),
            (name = "@halfstep/diffusion/kernels_relaxed.wasm", wasm = embed "kernels.wasm"),
            (name = "@halfstep/diffusion/digits.safetensors", data = embed "digits.safetensors"),
          ],
          bindings = [${bindings}],
          compatibilityDate = "${settings.compatibility_date}",
        ))],
        sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
      );`,
  });
  copyFileSync(kernels, folder.path("kernels.wasm"));
  copyFileSync(inRepo("models/digits.safetensors"), folder.path("digits.safetensors"));
  // The package is CommonJS, and its own default export is the program's path.
  const workerd = (await import("workerd")).default as unknown as { default: string };
  const server = await start([workerd.default, "serve", folder.path("config.capnp"), "--control-fd=1"]);
  return { ...server, gzipped: gzipSync(script).length + gzipSync(readFileSync(kernels)).length };
}
