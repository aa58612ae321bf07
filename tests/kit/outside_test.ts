import { ralston } from "../../examples/plugins/ralston.ts";
import { decodeNpy } from "../../formats/npy.ts";
import { fromSpec } from "../../mod.ts";
import { checkPlugin } from "../../testing/mod.ts";
import { assertEquals, assertMatch } from "../support/assert.ts";
import { ROOT, workspace } from "../support/cli.ts";
import { testWithGpu } from "../support/gpu.ts";

testWithGpu("the guide's predictor passes the kit on all three back ends", async () => {
  const measured = await checkPlugin(ralston(), { backends: ["wasm", "webgpu"] });
  assertMatch(measured["back ends"], /wasm is .* webgpu is /);
});

Deno.test("--plugin makes an outside plugin usable in specs, listed and in the schema", async () => {
  const spec = { score: { type: "gaussian-mixture", means: [-1, 2] }, predictor: { type: "ralston", share: 0.5 } };
  using space = workspace({
    "spec.json": spec,
    "mine.ts": Deno.readTextFileSync(`${ROOT}examples/plugins/ralston.ts`),
  });
  await space.halfstep("sample spec.json --plugin mine.ts --samples 5 --out a.npy");
  assertEquals(
    decodeNpy(space.bytes("a.npy"), "a").data,
    (await fromSpec(spec, { plugins: [ralston] }).sample({ samples: 5 })).data,
  );
  assertMatch((await space.halfstep("plugins ralston --plugin mine.ts")).stdout, /share +number +0\.666/);
  assertMatch((await space.halfstep("plugins --schema --plugin mine.ts")).stdout, /"const": "ralston"/);
});
