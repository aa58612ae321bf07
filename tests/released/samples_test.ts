// samples.jsonl holds what the first release, 4beb5cc, gave on the reference back end. A seed is a promise.
import { digits } from "../../hosts/digits.ts";
import { fromSpec } from "../../mod.ts";
import { assertClose } from "../support/assert.ts";

const lines = Deno.readTextFileSync(new URL("samples.jsonl", import.meta.url)).trim().split("\n");

for (const { name, spec, run, data } of lines.map((line) => JSON.parse(line))) {
  Deno.test(`a seed gives the first release's samples: ${name}`, async () => {
    const sampler = fromSpec(spec, { plugins: [digits] });
    // Trial chains run in f32, whose last bits differ between processors with and without fused multiply-add.
    const exact = name.includes("trial chains") ? 1e-3 : 1e-9;
    assertClose((await sampler.sample({ ...run, backend: "reference" })).data, data, { absolute: exact });
    assertClose((await sampler.sample({ ...run, backend: "wasm" })).data, data, { absolute: 2e-3 });
  });
}
