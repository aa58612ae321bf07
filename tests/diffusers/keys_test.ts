// reference.jsonl was computed by a separate NumPy transcription of each class's formulas, not by diffusers itself. It
// has each key of each class on its own, then random combinations. Noise is the fixed pattern of `withFixedNoise`.
import type { DiffusersOptions } from "../../mod.ts";
import { CLASSES } from "../../plugins/preset/diffusers/classes.ts";
import { parseConfig } from "../../plugins/preset/diffusers/config.ts";
import { tableOf } from "../../plugins/preset/diffusers/table.ts";
import { assert, assertClose, assertEquals } from "../support/assert.ts";
import { assertMatches, standIn, START, withFixedNoise } from "./support.ts";

type Case = DiffusersOptions & { config: { _class_name: string }; times: number[]; output: number[] };

const cases: Case[] = Deno.readTextFileSync(new URL("./reference.jsonl", import.meta.url)).trim().split("\n")
  .map((line) => JSON.parse(line));

for (const name of Object.keys(CLASSES)) {
  Deno.test(`${name} follows its keys`, async () => {
    const own = cases.filter(({ config }) => config._class_name === name);
    assert(own.length >= 6);
    for (const { times, output, ...options } of own) {
      const { sampler, seen } = standIn(options, { preset: withFixedNoise(options) });
      const { data, report } = await sampler.sample({ start: START, backend: "reference" });
      const label = JSON.stringify(options);
      assertClose(seen.times, times, { absolute: 2e-3, relative: 1e-5 }, label);
      assertMatches(data, output, 2e-4, label);
      assertEquals([report.evaluations, (await sampler.plan()).evaluations], [times.length, times.length], label);
    }
  });
}

Deno.test("Stable Diffusion's largest sigma is PyTorch's, to the last bit", () => {
  const config = parseConfig({}, [], { beta_schedule: "scaled_linear", beta_start: 0.00085, beta_end: 0.012 });
  assertEquals(tableOf(config).sigmas[999], 14.614646911621094);
});
