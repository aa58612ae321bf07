import { autoguidance } from "../../examples/plugins/autoguidance.ts";
import { digitWords, doubled, fading } from "../../examples/plugins/stages.ts";
import { decodeNpy } from "../../formats/npy.ts";
import { digits } from "../../hosts/digits.ts";
import { counter, fromSpec, gaussianMixture, PluginError } from "../../mod.ts";
import { definePlugin } from "../../plugin.ts";
import { checkPlugin } from "../../testing/mod.ts";
import { assert, assertEquals, assertRejects } from "../support/assert.ts";
import { ROOT, workspace } from "../support/cli.ts";

Deno.test("the example score, encoder, codec and guider pass the kit", async () => {
  const [strong, weak] = [0.3, 0.6].map((stds) => gaussianMixture({ means: [-1, 1], stds }));
  for (
    const [plugin, options] of [
      [autoguidance({ strong, weak }), {}],
      [digitWords(), { prompts: ["one", "two"], with: { score: digits() } }],
      [doubled(), {}],
      [fading(), {}],
    ] as const
  ) assert(Object.keys(await checkPlugin(plugin, options)).length >= 3);
});

Deno.test("they run from a JSON spec through the command line", async () => {
  const twin = { type: "autoguidance", strong: { type: "digits" }, weak: { type: "digits" } };
  const spec = {
    score: { type: "guidance", score: twin, scale: 2, guider: { type: "fading" } },
    encoder: { type: "digit-words" },
    codec: { type: "doubled" },
  };
  const source = (name: string) => Deno.readTextFileSync(`${ROOT}examples/plugins/${name}`);
  using space = workspace({ "spec.json": spec, "a.ts": source("autoguidance.ts"), "b.ts": source("stages.ts") });
  const { stderr } = await space.halfstep("sample spec.json --plugin a.ts --plugin b.ts --prompt seven --out a.npy");
  assert(space.names().includes("a.npy"), stderr);
  const sampler = fromSpec(spec, { plugins: [autoguidance, digitWords, doubled, fading, digits] });
  const { data, shape } = await sampler.sample({ prompt: "seven" });
  assertEquals(shape.slice(-2), [16, 16]);
  assertEquals(decodeNpy(space.bytes("a.npy"), "a").data, data);
});

const noise = (change) => ({ bind: (ops, setting) => (draw) => change(ops, counter().bind(ops, setting), draw) });
let calls = 0;
const WRONG = [
  ["guider", "direction", { bind: (ops) => (a) => ops.sum([a.scale, a.negative], [1 - a.scale, a.conditional]) }],
  ["guider", "agreement", { bind: (ops) => (a) => ops.sum([a.scale, a.conditional], [-1, a.negative]) }],
  ["noise", "law", noise((ops, source, draw) => ops.sum([1.3, source(draw)]))],
  ["noise", "independence", noise((_, source, draw) => source({ ...draw, step: 0 }))],
  ["noise", "batches", { bind: (ops, setting) => counter().bind(ops, { ...setting, first: 0 }) }],
  ["codec", "round trip", { load: () => ({ decode: (x) => x.map((v) => 2 * v), encode: (x) => x }) }],
  ["codec", "shapes", { load: () => ({ decode: (x) => x, latentShape: () => [1] }) }],
  ["encoder", "meaning", { load: () => ({ encode: () => ({ label: 1 }) }) }],
  ["encoder", "meaning", { load: () => ({ encode: (text) => [text.length] }) }],
  ["encoder", "state", { load: () => ({ encode: () => ({ label: calls++ }) }) }],
] as const;

for (const [role, check, contract] of WRONG) {
  Deno.test(`the kit fails a wrong ${role} at "${check}"`, async () => {
    const plugin = definePlugin({ role, type: "wrong", summary: "", create: () => contract })();
    await assertRejects(() => checkPlugin(plugin), PluginError, `- ${check}:`);
  });
}

for (
  const [slip, guide, hint] of [
    ["does arithmetic on batches", (_, a) => a.scale * a.conditional, "The guider must return a batch"],
    ["misspells an answer", (ops, a) => ops.sum([1, a.conditional], [1, a.unconditional]), "is a name misspelt"],
    ["turns a term round", (ops, a) => ops.sum([a.conditional, 1]), "[weight, batch]"],
  ] as const
) {
  Deno.test(`a guider that ${slip} is told so, without the advice of later checks`, async () => {
    const create = () => ({ bind: (ops) => (answers) => guide(ops, answers) });
    const plugin = definePlugin({ role: "guider", type: "wrong", summary: "", create })();
    const { message } = await assertRejects(() => checkPlugin(plugin), PluginError, hint);
    assert(message.includes('- direction: the same as "agreement".') && !message.includes("f32"), message);
  });
}
