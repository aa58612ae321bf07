import { decodeJson } from "../../formats/json.ts";
import { ddim, InputError } from "../../mod.ts";
import { assertMatches, standIn, worstGap } from "../diffusers/support.ts";
import { assert, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { testWithData } from "../support/optional.ts";

interface Case {
  config: string;
  overrides: Record<string, unknown>;
  steps: number;
  mu?: number;
  timesteps: number[];
  firstInput: number[];
  output?: number[];
  mean?: number[];
  sd?: number[];
}

const SAMPLES = 10_000;
const REFERENCE_RUNS = 100_000;

async function expectations(path: string): Promise<{ start: number[]; cases: Case[] }> {
  return JSON.parse(await Deno.readTextFile(path));
}

const configOf = (data: string, name: string): Promise<Uint8Array> =>
  Deno.readFile(`${data}/diffusers/configs/${name}`);

testWithData("the preset computes what diffusers does", async (data, t) => {
  const files = await Promise.all(
    [`${data}/diffusers/expected.json`, `${data}/../cases/diffusers.json`].map(expectations),
  );
  const cases = files.flatMap(({ start, cases }) => cases.map((one) => ({ ...one, start })));
  assertEquals(cases.length, 55);
  for (const { config: name, overrides, steps, mu, start, ...expected } of cases) {
    await t.step(`${name} ${JSON.stringify(overrides)}, ${steps} steps`, async () => {
      const config = { ...decodeJson(await configOf(data, name), name) as object, ...overrides };
      for (const backend of ["reference", "wasm"] as const) {
        const { sampler, seen } = standIn({ config, steps, mu }, {}, start.length);
        const { data: output, report } = await sampler.sample({ start, backend });
        assertClose(seen.times, expected.timesteps, { relative: 2e-6, absolute: 1e-6 }, "timesteps");
        assertMatches(seen.firstInput!, expected.firstInput, 1e-6, "first input");
        assertEquals([report.evaluations, (await sampler.plan()).evaluations], [seen.times.length, seen.times.length]);
        if (expected.output) assertMatches(output, expected.output, 1e-4, backend);
      }
      if (expected.output) return;
      const many = await standIn({ config, steps, mu }, {}, start.length).sampler.sample({
        start,
        samples: SAMPLES,
        seed: 1,
      });
      const gap = worstGap(many.data, expected.mean!, expected.sd!, REFERENCE_RUNS);
      assert(gap < 4.5, `${gap} standard errors apart`);
    });
  }
});

testWithData("the stochastic comparison rejects a sampler with a tenth too little noise", async (data) => {
  const { start, cases } = await expectations(`${data}/diffusers/expected.json`);
  const { config, steps, mean, sd } = cases.find(({ config }) => config.startsWith("turbo"))!;
  const { sampler } = standIn({ config: await configOf(data, config), steps }, { predictor: ddim({ eta: 0.9 }) });
  assert(worstGap((await sampler.sample({ start, samples: SAMPLES })).data, mean!, sd!, REFERENCE_RUNS) > 6);
});

const REFUSED: Record<string, string> = {
  "bad-git-lfs-pointer.json": "LFS",
  "bad-merge-conflict.json": "conflict",
  "cascade-wuerstchen.json": '"DDPMWuerstchenScheduler" is not supported',
  "flux-dev-flowmatch-dynamic.json": 'needs "mu"',
};

testWithData("each published config runs, or is refused with its cause", async (data) => {
  const names = [...Deno.readDirSync(`${data}/diffusers/configs`)].map(({ name }) => name);
  assertEquals(names.length, 23);
  for (const name of names) {
    const { sampler } = standIn({ config: await configOf(data, name), steps: 7 });
    if (name in REFUSED) await assertRejects(() => sampler.sample(), InputError, REFUSED[name]);
    else assert((await sampler.sample()).data.every(Number.isFinite), name);
  }
});
