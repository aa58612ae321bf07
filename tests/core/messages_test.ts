import * as z from "zod";
import { countOf } from "../../core/limits.ts";
import { ddim, definePlugin, fromSpec, InputError, pipeline, PluginError, ulmc } from "../../mod.ts";
import { assertEquals, assertRejects, assertThrows } from "../support/assert.ts";

const score = { type: "gaussian-mixture", means: [[-2, 0], [2, 0]] };

Deno.test("an unknown type gets a guess only when it is near, and always the known ones", () => {
  const cases = [
    ["predictor", "dpmpp_2m"],
    ["predictor", "euler"],
    ["scheduler", "asinh"],
    ["scheduler", "karas", "karras"],
    ["predictor", "DPM_Solver", "dpm-solver"],
    ["predictor", "huen", "heun"],
  ];
  for (const [role, type, guess] of cases) {
    const { message } = assertThrows(() => fromSpec({ score, [role]: { type } }), InputError, "Known: ");
    assertEquals(/Did you mean "(.*?)"/.exec(message)?.[1], guess, type);
  }
});

Deno.test("a wrong value is called what it is", async () => {
  assertThrows(
    () => pipeline({ integrator: ulmc() as never }),
    InputError,
    'must be what an integrator factory returns, such as ulmcIntegrator(), received a corrector of type "ulmc"',
  );
  await assertRejects(() => fromSpec({ score }).sample({ seed: 1n as never }), InputError, "received the bigint 1n");
  for (const inner of [z.custom(), z.custom((value) => value === 1), z.unknown()]) {
    const options = z.strictObject({ inner });
    const mine = definePlugin({ role: "predictor", type: "mine", summary: "", options, create: () => ddim() });
    assertThrows(() => mine({} as never), InputError, '"inner" is missing: it must be given');
  }
});

Deno.test("a throwing onProgress is named, and kept as the cause", async () => {
  const cause = new RangeError("full");
  const onProgress = (): never => {
    throw cause;
  };
  const run = () => fromSpec({ score }).sample({ onProgress });
  assertEquals((await assertRejects(run, PluginError, 'The "onProgress" callback threw: full')).cause, cause);
});

Deno.test("a noun agrees with its count as printed", () => {
  assertEquals([0, 1, 1.2, 1001].map((count) => countOf(count, "row")), ["0 rows", "1 row", "1 row", "1,001 rows"]);
});
