/** Starts what wrangler wrote to ./built in workerd, and asks it for a sample. The argument is its main module. */
import { startServe } from "../tests/http/processes.ts";
import { post } from "../tests/http/support.ts";
import { assertEquals } from "../tests/support/assert.ts";
import { serveModules } from "../tests/support/workerd.ts";

const [main] = Deno.args;
const others = [...Deno.readDirSync("built")].map(({ name }) => name).filter((name) => !/\.(js|map|md)$/.test(name));
const modules = Object.fromEntries([main, ...others].map((name) => [name, Deno.readFileSync(`built/${name}`)]));
const { compatibility_date: date } = JSON.parse(Deno.readTextFileSync("wrangler.json"));

Deno.writeTextFileSync("digits.json", '{ "score": { "type": "digits" } }');
await using model = main.startsWith("remote") ? await startServe(["digits.json", "--inference"]) : undefined;
await using worker = await serveModules(modules, date, model && { MODEL_URL: model.url });
const name = others.some((name) => name.endsWith(".onnx")) ? "model" : "digits";
const { error, report } = await (await fetch(post({ samples: 2 }, {}, name, worker.url))).json();
assertEquals([error, report?.samples, report?.backend], [undefined, 2, "wasm"]);
