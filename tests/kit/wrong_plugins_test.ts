import * as z from "zod";
import {
  ddim,
  ddimTerms,
  definePlugin,
  flow,
  functionScore,
  gaussianMixture,
  karras,
  ou,
  type Plugin,
  PluginError,
  type Role,
  stepwise,
  ulmc,
  vp,
} from "../../mod.ts";
import { type CheckOptions, checkPlugin } from "../../testing/mod.ts";
import { assertEquals, assertRejects, assertStringIncludes } from "../support/assert.ts";

const wrap = (role: Role, contract: object) =>
  definePlugin({
    role,
    type: "suspect",
    summary: "",
    options: z.strictObject({}),
    create: () => ({ ...contract }) as never,
  })();

function catches(fault: string, plugin: Plugin, expected: string[], options?: CheckOptions) {
  Deno.test(`the kit catches ${fault}`, async () => {
    const { message } = await assertRejects(() => checkPlugin(plugin, options), PluginError, "Look at: ");
    const failed = [...message.matchAll(/^- ([a-z ]+):/gm)].map((match) => match[1]);
    assertEquals(expected.filter((name) => !failed.includes(name)), [], message);
  });
}

const euler = (changes: object) =>
  wrap(
    "predictor",
    stepwise({
      order: 1,
      cost: 1,
      *step({ denoise, sum }, { x, from, to }) {
        return sum(...ddimTerms(x, yield* denoise(x, from), from, to));
      },
      ...changes,
    }),
  );

catches("an overstated order", euler({ order: 2 }), ["order"]);
catches("an understated cost", euler({ cost: ({ to }) => to === 0 ? 0 : 1 }), ["cost"]);
catches(
  "the logarithm of zero noise",
  euler({
    *step({ denoise, sum }, { x, from, to }) {
      return sum(...ddimTerms(x, yield* denoise(x, from), from, from * Math.exp(Math.log(to) - Math.log(from))));
    },
  }),
  ["ends"],
);
catches(
  "a level between timesteps",
  euler({
    *step({ denoise, sum }, { x, from, to }) {
      return sum(...ddimTerms(x, yield* denoise(x, from * 0.999), from, to));
    },
  }),
  ["timesteps"],
);
catches(
  "one random number for a whole batch",
  euler({
    *step({ denoise, sum, uniform }, { x, from, to, index }) {
      const shared = 1 + 1e-3 * (uniform("u", index)[0] - 0.5);
      return sum([shared, sum(...ddimTerms(x, yield* denoise(x, from), from, to))]);
    },
  }),
  ["batches"],
);
let calls = 0;
catches(
  "a counter shared by runs",
  euler({
    *step({ denoise, sum }, { x, from, to }) {
      return sum([1 + 1e-6 * (calls++ % 7), sum(...ddimTerms(x, yield* denoise(x, from), from, to))]);
    },
  }),
  ["state"],
);
catches(
  "weights that cancel in f32",
  euler({
    *step({ denoise, sum }, { x, from, to }) {
      return sum([1, sum([1e6, x], ...ddimTerms(x, yield* denoise(x, from), from, to))], [-1e6, x]);
    },
  }),
  ["back ends"],
);

const langevin = (noiseOf: (h: number) => number, h = 0.01) =>
  wrap("corrector", {
    cost: () => ({ evaluations: 10, rounds: 10 }),
    correct: ({ iterate, noise, score, sum }, start) =>
      iterate(start, 10, function* (x, i) {
        return sum([1, x], [h, yield* score(x)], [noiseOf(h), noise("z", i)]);
      }),
  });

Deno.test("the kit passes a right corrector that is not built in", async () => {
  assertStringIncludes((await checkPlugin(langevin((h) => Math.sqrt(2 * h)))).law, "distance");
});
catches("a variance used as a deviation", langevin((h) => 2 * h), ["law"]);
catches("a missing factor of two", langevin(Math.sqrt), ["law"]);
catches("a corrector that does nothing", langevin(() => 0, 0), ["mixing"]);
catches("a corrector's wrong cost", wrap("corrector", { ...ulmc(), cost: () => ({ evaluations: 7, rounds: 7 }) }), [
  "cost",
]);

catches("a repeated level", wrap("scheduler", { grid: () => ({ levels: [3, 1, 1, 0] }) }), ["grid"]);
catches("windows that do not add up", wrap("scheduler", { grid: () => ({ levels: [3, 1, 0], windows: [1, 2] }) }), [
  "grid",
]);
catches("one step too few", { ...karras({ steps: 9 }), options: { steps: 10 } }, ["grid"]);
catches("a wrong inverse", wrap("process", { ...vp(), timeAt: ou().timeAt }), ["inverse"]);
catches("a clock that turns round", wrap("process", { ...flow(), levelAt: (t) => Math.abs(t - 0.4) }), ["levels"]);

const network = (evaluate) => functionScore({ shape: [1], prediction: "denoised", evaluate });
const underFlow = { with: { process: flow() } };
Deno.test("the kit passes a right function score", async () => {
  const measured = await checkPlugin(network(({ x, time }) => x.map((v, i) => v * (1 - time[i]))), underFlow);
  assertEquals(measured.levels, "each row has its own");
});
catches(
  "a score that reads one time",
  network(({ x, time }) => x.map((v) => v * (1 - time[0]))),
  ["levels"],
  underFlow,
);
catches("a score that mixes rows", network(({ x }) => x.map((v) => (v + x[0]) / 4)), ["batches"], underFlow);

catches(
  "a preset that starts too late",
  wrap("preset", {
    fill: () => ({ scheduler: karras({ sigmaMax: 0.5 }), predictor: ddim() }),
  }),
  ["law"],
);

Deno.test("the kit says so when it is given a factory", async () => {
  await assertRejects(
    () => checkPlugin({ ...gaussianMixture, role: undefined } as never),
    PluginError,
    "Call the factory",
  );
  await assertRejects(() => checkPlugin(ddim as never), PluginError, "Call the factory");
});
