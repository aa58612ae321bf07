// The Cloudflare examples in workerd, the runtime of Workers, on a free loopback port.
import { readFileSync } from "node:fs";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { inRepo, type Server, start } from "../http/processes.ts";
import { bundle } from "./browser.ts";
import { folderOf } from "./folder.ts";

/** A worker's modules by the names that it imports them under, the main one first. */
export type Modules = Readonly<Record<string, string | Uint8Array>>;

const KINDS: Readonly<Record<string, string>> = { ".js": "esModule", ".wasm": "wasm", ".json": "json" };

/** Serves some modules. Whatever they fetch goes to the MODEL_URL of their variables, or nowhere. */
export async function serveModules(
  modules: Modules,
  compatibilityDate: string,
  variables: Record<string, string> = {},
  flags: readonly string[] = [],
): Promise<Server> {
  const names = Object.keys(modules);
  const { MODEL_URL } = variables;
  const outbound = MODEL_URL
    ? `external = (address = "${new URL(MODEL_URL).host}", http = ())`
    : "network = (allow = [])";
  using folder = folderOf({
    ...Object.fromEntries(names.map((name, i) => [`module${i}`, modules[name]])),
    "config.capnp": `
      using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [(name = "internet", ${outbound}), (name = "main", worker = (
          modules = [${
      names.map((name, i) => `(name = "${name}", ${KINDS[extname(name)] ?? "data"} = embed "module${i}")`)
    }],
          bindings = [${Object.entries(variables).map(([name, text]) => `(name = "${name}", text = "${text}")`)}],
          compatibilityDate = "${compatibilityDate}",
        ))],
        sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
      );`,
  });
  // The package is CommonJS, and its own default export is the program's path.
  const workerd = (await import("workerd")).default as unknown as { default: string };
  return await start([workerd.default, "serve", folder.path("config.capnp"), "--control-fd=1", ...flags]);
}

/** The modules of an example, given as `FOLDER/FILE` under examples/edge, with its wrangler settings. */
export async function exampleModules(main: string): Promise<{ modules: Modules; compatibilityDate: string }> {
  const url = new URL(`../../examples/edge/${main}`, import.meta.url);
  const settings = JSON.parse(readFileSync(new URL("wrangler.json", url), "utf8"));
  const external = ["cloudflare:*", "*.wasm", "*.safetensors", "*.onnx", "*/spec.json"];
  const script = await bundle(url, { minify: settings.minify, external });
  const { exports } = JSON.parse(readFileSync(inRepo("package.json"), "utf8"));
  const modules: Record<string, string | Uint8Array> = { "worker.js": script };
  for (const [, name] of script.matchAll(/from ?"([^"]+\.(?:wasm|safetensors|onnx|json))"/g)) {
    const own = exports[name.replace("@halfstep/diffusion", ".")]?.replace("./dist/npm/", "");
    const path = own
      ? inRepo(own)
      : fileURLToPath(name.startsWith(".") ? new URL(name, url) : import.meta.resolve(name));
    modules[name.replace(/^\.\//, "")] = readFileSync(path);
  }
  return { modules, compatibilityDate: settings.compatibility_date };
}

/** An example, with any of its files `replaced`. `gzipped` is its size without the weights. */
export async function startWorker(
  main = "cloudflare/worker.js",
  { variables, replaced }: { variables?: Record<string, string>; replaced?: Modules } = {},
): Promise<Server & { readonly gzipped: number }> {
  const { modules, compatibilityDate } = await exampleModules(main);
  const code = Object.entries(modules).filter(([name]) => /\.(js|wasm)$/.test(name));
  const server = await serveModules({ ...modules, ...replaced }, compatibilityDate, variables);
  return {
    ...server,
    get gzipped(): number {
      return code.reduce((sum, [, content]) => sum + gzipSync(content).length, 0);
    },
  };
}

/** What makes the ONNX example serve the MNIST U-Net of the outside data, in 20 steps. */
export function mnistFiles(data: string): Modules {
  const { abars } = JSON.parse(readFileSync(`${data}/mnist-ddpm/diffusion_schedule.json`, "utf8"));
  const spec = {
    process: { type: "discrete", alphasCumprod: abars },
    score: { type: "onnx", prediction: "noise" },
    scheduler: { type: "timesteps", steps: 20 },
    predictor: { type: "ddim" },
  };
  return { "spec.json": JSON.stringify(spec), "model.onnx": readFileSync(`${data}/mnist-ddpm/diffusion_unet.onnx`) };
}
