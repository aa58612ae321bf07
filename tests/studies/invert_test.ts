import { decodeNpy } from "../../formats/npy.ts";
import { digits } from "../../hosts/digits.ts";
import {
  ddim,
  ddpm,
  definePlugin,
  diffusers,
  dpmSolver,
  edm,
  exponential,
  gaussian,
  gaussianMixture,
  guidance,
  heun,
  InputError,
  karras,
  type Pipeline,
  pipeline,
  plms,
  ulmc,
  unipc,
} from "../../mod.ts";
import { invert } from "../../studies/mod.ts";
import { assert, assertClose, assertEquals, assertRejects, assertStringIncludes } from "../support/assert.ts";
import { workspace } from "../support/cli.ts";

const MIXTURE = { means: [[-2, 0], [2, 0], [0, 3]], stds: 0.3 };
const score = gaussianMixture(MIXTURE);
const scheduler = exponential({ steps: 96 });

/** Fixed starts, spread as unit noise is. */
const startsOf = (values: number): number[] => Array.from({ length: values }, (_, i) => 1.8 * Math.sin(i * i + 1));

const preset = (name: string, keys = {}): Pipeline => ({
  preset: diffusers({ config: { _class_name: `${name}Scheduler`, ...keys }, steps: 96 }),
});

Deno.test("a mixture's samples lead back to their noise, whatever the predictor, process and grid", async () => {
  const start = startsOf(100);
  const pipelines: Pipeline[] = [
    ...[ddim(), unipc(), dpmSolver({ order: 3 }), plms()].map((predictor) => ({ scheduler, predictor })),
    { process: edm(), scheduler: karras({ steps: 96, window: 10 }), predictor: heun() },
    preset("FlowMatchEulerDiscrete", { shift: 3 }),
    preset("EulerDiscrete", { final_sigmas_type: "sigma_min", timestep_spacing: "trailing" }),
    preset("DDIM", { clip_sample: false, timestep_spacing: "linspace" }),
  ];
  for (const [i, roles] of pipelines.entries()) {
    const sampler = pipeline({ score, ...roles });
    const { data, shape, report } = await invert(sampler, { image: (await sampler.sample({ start })).data });
    assertClose(data, start, { absolute: 0.003 }, `pipeline ${i}`);
    assertEquals([shape, report.warnings], [[50, 2], []]);
    assert(report.error < 0.002);
  }
});

Deno.test("a sample's noise is the same alone and in any batch", async () => {
  const sampler = pipeline({ score, scheduler });
  const { data: image } = await sampler.sample({ samples: 9 });
  const whole = await invert(sampler, { image });
  assertEquals((await invert(sampler, { image, batch: 2 })).data, whole.data);
  assertEquals((await invert(sampler, { image: image.slice(8, 10) })).data, whole.data.slice(8, 10));
});

Deno.test("a guided network is inverted under each sample's prompt, and through a codec's mean", async () => {
  const encoder = definePlugin({
    role: "encoder",
    type: "digit",
    summary: "A digit as its label",
    create: () => ({ load: () => ({ encode: (text) => ({ label: text === "" ? 10 : Number(text) }) }) }),
  })();
  const codec = definePlugin({
    role: "codec",
    type: "double",
    summary: "Data is twice its latent",
    create: () => ({
      load: () => ({
        decode: (latent) => latent.map((value) => 2 * value),
        encode: (data) => ({ mean: data.map((value) => value / 2), std: data.map(() => 1) }),
      }),
    }),
  })();
  const sampler = pipeline({ score: guidance({ score: digits(), scale: 2 }), encoder, codec, predictor: ddim() });
  const [start, prompt] = [startsOf(128), ["3", "7"]];
  const { data: image } = await sampler.sample({ start, prompt });
  const noise = await invert(sampler, { image, prompt });
  assertClose(noise.data, start, { absolute: 0.01 });
  assertClose((await sampler.sample({ start: noise, prompt })).data, image, { absolute: 0.01 });
  const swapped = await invert(sampler, { image, prompt: ["7", "3"], passes: 1 });
  assert(swapped.data.some((value, i) => Math.abs(value - start[i]) > 0.3));
});

Deno.test("data that the model cannot make gets a warning, and the true miss", async () => {
  const sampler = pipeline({ score: gaussianMixture({ means: [[0]], stds: 1 }), ...preset("DDIM") });
  const { report } = await invert(sampler, { image: [1.5], passes: 3 });
  assertStringIncludes(report.warnings[0], "had not settled");
  // The config clips every sample to 1.
  assertClose([report.error], [0.5], { absolute: 0.02 });
});

Deno.test("what has no one noise is refused by name", async () => {
  const refused: [Pipeline, string][] = [
    [{ score, predictor: ddpm() }, 'the predictor "ddpm" adds fresh noise'],
    [{ score, predictor: ddim({ eta: 0.1 }) }, 'the predictor "ddim"'],
    [{ score, ...preset("KDPM2AncestralDiscrete") }, '"kdpm2-ancestral"'],
    [{ score, corrector: ulmc() }, 'the corrector "ulmc"'],
    [{ target: gaussian({ mean: [0, 0] }) }, 'a "target"'],
  ];
  for (const [roles, cause] of refused) {
    await assertRejects(() => invert(pipeline(roles), { image: [0, 0] }), InputError, cause);
  }
  await assertRejects(() => invert(pipeline({ score }), { image: [0, 0, 0] }), InputError, '"image" must have shape');
});

Deno.test("halfstep invert writes what --start takes", async () => {
  using space = workspace({
    "spec.json": { score: { type: "gaussian-mixture", ...MIXTURE } },
    "data.csv": "2.2,0.1\n0,2.5\n",
  });
  const { code, stdout } = await space.halfstep("invert spec.json --image data.csv --out noise.npy --json");
  assertEquals([code, JSON.parse(stdout).samples], [0, 2]);
  await space.halfstep("sample spec.json --start noise.npy --out again.npy");
  assertClose(decodeNpy(space.bytes("again.npy"), "again").data, [2.2, 0.1, 0, 2.5], { absolute: 0.002 });
});
