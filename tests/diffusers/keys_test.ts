// reference.jsonl is what diffusers 0.43 computes, by scripts/python/diffusers_schedulers.py. It has each key of each
// class on its own, then a few combinations.
import { CLASSES } from "../../plugins/preset/diffusers/classes.ts";
import { parseConfig } from "../../plugins/preset/diffusers/config.ts";
import { tableOf } from "../../plugins/preset/diffusers/table.ts";
import { assert, assertClose, assertEquals } from "../support/assert.ts";
import { assertMatches, parseReferences, rerun } from "./support.ts";

const references = parseReferences(Deno.readTextFileSync(new URL("./reference.jsonl", import.meta.url)));

for (const name of Object.keys(CLASSES)) {
  Deno.test(`${name} follows its keys`, async () => {
    const own = references.filter(({ config }) => config._class_name === name);
    assert(own.length >= 6);
    for (const reference of own) {
      const { times, output, planned } = await rerun(reference);
      const label = JSON.stringify({ ...reference, times: undefined, output: undefined });
      assertClose(times, reference.times, { absolute: 2e-3, relative: 1e-5 }, label);
      assertMatches(output, reference.output, 2e-4, label);
      assertEquals(planned, times.length, label);
    }
  });
}

Deno.test("Stable Diffusion's largest sigma is PyTorch's, to the last bit", () => {
  const config = parseConfig({}, [], { beta_schedule: "scaled_linear", beta_start: 0.00085, beta_end: 0.012 });
  assertEquals(tableOf(config).sigmas[999], 14.614646911621094);
});
