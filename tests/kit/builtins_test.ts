import { digits } from "../../hosts/digits.ts";
import { builtins, dpmSolver, gaussianMixture, guidance, parallel, type Plugin, sigmas, timesteps } from "../../mod.ts";
import { checkPlugin } from "../../testing/mod.ts";
import { assert, assertEquals } from "../support/assert.ts";
import { label } from "../support/samplers.ts";

/** Options for the plugins that have a required one, or whose defaults are slow. */
const EXAMPLES: Record<string, Plugin[]> = {
  "scheduler sigmas": [sigmas({ values: [Infinity, 3, 1, 0], window: 2 })],
  "scheduler timesteps": (["leading", "trailing", "linspace"] as const).map((spacing) =>
    timesteps({ steps: 13, spacing })
  ),
  "score gaussian-mixture": [gaussianMixture({ means: [[1, 2, 3], [-1, 0, 2]], stds: [0.3, 1] })],
  "score guidance": [guidance({ score: digits(), scale: 2, rescale: 0.5, interval: [0.3, 2] })],
  "score mlp": [digits()],
  "predictor dpm-solver": [dpmSolver({ order: 1 }), dpmSolver(), dpmSolver({ order: 3 })],
  "preset parallel": [parallel({ accuracy: 0.15, lipschitz: 1 })],
};

/** These need a file, a server or a function, and go through the kit beside their own tests. */
const ELSEWHERE = [
  "score module",
  "score onnx",
  "score remote",
  "score clipped",
  "preset diffusers",
  "predictor tuned",
  "preset pretrained",
  "encoder text",
  "codec autoencoder",
];

for (const factory of builtins) {
  const name = `${factory.role} ${factory.type}`;
  if (ELSEWHERE.includes(name) || factory.role === "target") continue;
  for (const plugin of EXAMPLES[name] ?? [factory({} as never)]) {
    Deno.test(`the kit passes ${factory.role} ${label(plugin).slice(0, 60)}`, async () => {
      const measured = await checkPlugin(
        plugin,
        name === "score guidance" ? { with: { conditioning: { label: 3 } } } : {},
      );
      assert(Object.keys(measured).length > 0);
    });
  }
}

Deno.test("no two built-in plugins share a role and a type", () => {
  assertEquals(new Set(builtins.map(({ role, type }) => `${role} ${type}`)).size, builtins.length);
});
