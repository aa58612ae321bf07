import { discrete, edm, flow, functionScore, ou, pipeline, sigmas, ve, vp } from "../../mod.ts";
import { assert, assertAlmostEquals, assertClose } from "../support/assert.ts";
import { allPredictors, geometric, label } from "../support/samplers.ts";
import { gaussianFlow, gaussianNetwork, type Schedule } from "../support/truth.ts";
import { gaussianMixture } from "../../mod.ts";

const table = Array.from({ length: 1000 }, (_, t) => 1e-4 + (0.02 - 1e-4) * t / 999)
  .reduce((kept, beta) => [...kept, (kept.at(-1) ?? 1) * (1 - beta)], [] as number[])
  .map((kept) => Math.sqrt((1 - kept) / kept));
const preserving = (alpha: number) => [alpha, Math.sqrt(1 - alpha * alpha)] as const;

/** Each process beside its published formula. */
const PROCESSES: [ReturnType<typeof ou>, Schedule][] = [
  [ou(), (t) => preserving(Math.exp(-t))],
  [vp(), (t) => preserving(Math.exp(-0.25 * t * t * 19.9 - 0.05 * t))],
  [ve(), (t) => [1, 0.01 * 5000 ** t]],
  [edm(), (t) => [1, t]],
  [flow(), (t) => [1 - t, t]],
  [flow({ timeScale: 1000 }), (t) => [1 - t / 1000, t / 1000]],
  [
    discrete(),
    (t) => preserving(1 / Math.hypot(1, table[Math.floor(t)] ** (1 - t % 1) * table[Math.ceil(t)] ** (t % 1))),
  ],
];

const START = [-1.3, 0.2, 0.9];
const [FROM, TO] = [4, 0.25];
const scheduler = sigmas({ values: geometric(FROM, TO, 40) });
const run = { start: START, seed: 3, backend: "reference" } as const;

for (const predictor of allPredictors()) {
  Deno.test(`${label(predictor)} takes one path under every process and prediction type`, async () => {
    const exact = await pipeline({
      score: gaussianMixture({ means: [[0.7, 0.7, 0.7]], stds: 0.6 }),
      scheduler,
      predictor,
    })
      .sample(run);
    if (!predictor.stochastic) {
      assertClose(exact.data, START.map((x) => gaussianFlow(x, FROM, TO, 0.7, 0.6)), { absolute: 0.04 });
    }
    for (const [process, schedule] of PROCESSES) {
      const scale = Math.hypot(...schedule(process.timeAt(TO)));
      for (const prediction of ["noise", "denoised", "score", "v", "flow"] as const) {
        const { data } = await pipeline({ process, score: gaussianNetwork(schedule, prediction), scheduler, predictor })
          .sample(run);
        assertClose(data, exact.data.map((x) => x * scale), { absolute: 1e-8 }, `${process.type} ${prediction}`);
      }
    }
  });
}

Deno.test("edm preconditions a bare network as Karras et al. do", async () => {
  const sigmaData = 0.5;
  // The ideal F for data N(0.7, 0.6^2), from D = c_skip x + c_out F.
  const bare = (sign: number) => ({ x, time }) =>
    x.map((input, i) => {
      const sigma = Math.exp(4 * time[i]);
      const total = Math.hypot(sigma, sigmaData);
      const y = input * total;
      const denoised = 0.7 + (y - 0.7) * 0.36 / (0.36 + sigma * sigma);
      return sign * (denoised - y * sigmaData ** 2 / total ** 2) / (sigma * sigmaData / total);
    });
  for (const [prediction, sign] of [["noise", 1], ["v", -1]] as const) {
    const score = functionScore({ shape: [1], prediction, evaluate: bare(sign) });
    const { data } = await pipeline({ process: edm({ sigmaData }), score, scheduler }).sample(run);
    assertClose(data, START.map((x) => gaussianFlow(x, FROM, TO, 0.7, 0.6) * Math.hypot(1, TO)), { absolute: 3e-3 });
  }
});

Deno.test("named tables have their published ends", () => {
  const stableDiffusion = discrete({ schedule: "scaled-linear", betaStart: 0.00085, betaEnd: 0.012 });
  assertAlmostEquals(stableDiffusion.levelAt(999), 14.6146, 1e-4);
  assertAlmostEquals(stableDiffusion.levelAt(0), 0.0292, 1e-4);
  assertAlmostEquals(discrete().levelAt(999), 157.407, 1e-2);
  assert(discrete({ zeroTerminalSnr: true }).levelAt(999) === Infinity);
});
