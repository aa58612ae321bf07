import {
  clipped,
  ddim,
  ddpm,
  dpmSolver,
  edm,
  flow,
  functionScore,
  gaussianMixture,
  heun,
  InputError,
  lcm,
  pipeline,
  plms,
  type Plugin,
  sigmas,
  unipc,
} from "../../mod.ts";
import { kdpm2 } from "../../plugins/preset/diffusers/solvers/kdpm2.ts";
import { lms } from "../../plugins/preset/diffusers/solvers/lms.ts";
import { singleStep } from "../../plugins/preset/diffusers/solvers/single_step.ts";
import { measureOrder } from "../../testing/order.ts";
import { assert, assertAlmostEquals, assertClose, assertEquals, assertThrows } from "../support/assert.ts";
import { geometric } from "../support/samplers.ts";
import { momentsOf } from "./support.ts";

type Predictor = Plugin<"predictor">;

const [MEAN, STD] = [0.3, 0.5];
const score = gaussianMixture({ means: [[MEAN]], stds: STD });
const label = ({ type, options }: Predictor): string => `${type} ${JSON.stringify(options)}`;
const DETERMINISTIC = [
  ddim(),
  heun(),
  plms(),
  plms({ warmUp: "runge-kutta" }),
  plms({ extrapolate: "v" }),
  ...([1, 2, 3] as const).flatMap((order) => [
    dpmSolver({ order }),
    dpmSolver({ order, secondOrder: "heun", extrapolate: "noise" }),
    unipc({ order }),
    unipc({ order, variant: "bh1", extrapolate: "noise" }),
  ]),
  dpmSolver({ order: 3, thirdOrder: "classic" }),
  dpmSolver({ order: 3, taper: 2 }),
  dpmSolver({ order: 3, secondOrder: "heun", thirdOrder: "deis", extrapolate: "noise" }),
  heun({ over: "flow-time" }),
  lms,
  kdpm2({ ancestral: false }),
  ...([1, 2, 3] as const).flatMap((order) =>
    (["midpoint", "heun"] as const).map((secondOrder) =>
      singleStep({ order, secondOrder, eta: 0, extrapolate: "denoised", lowerLast: false })
    )
  ),
  unipc({ taper: 2 }),
  unipc({ uncorrected: [0] }),
];
const STOCHASTIC = [
  ddpm(),
  ddpm({ variance: "large" }),
  ddim({ eta: 0.5 }),
  kdpm2({ ancestral: true }),
  dpmSolver({ eta: 0.5, secondOrder: "heun" }),
  dpmSolver({ eta: 1 }),
  dpmSolver({ eta: 1, order: 3 }),
  dpmSolver({ eta: 1, extrapolate: "noise" }),
];

Deno.test("each solver converges at the order that it declares", async () => {
  const [from, to] = [2, 0.5];
  const exact = MEAN + (Math.hypot(1, from) - MEAN) * Math.hypot(STD, to) / Math.hypot(STD, from);
  for (const predictor of DETERMINISTIC) {
    const [coarse, fine] = await Promise.all([600, 1200].map(async (steps) => {
      const scheduler = sigmas({ values: geometric(from, to, steps) });
      const sampler = pipeline({ score, process: edm(), scheduler, predictor });
      return Math.abs((await sampler.sample({ start: [1], backend: "reference" })).data[0] - exact);
    }));
    assertAlmostEquals(Math.log2(coarse / fine), predictor.order, 0.15, label(predictor));
  }
});

Deno.test("each stochastic solver's law converges at the order that it declares", async () => {
  for (const predictor of [...STOCHASTIC, dpmSolver({ eta: 1, order: 3, thirdOrder: "classic" }), lcm()]) {
    assertAlmostEquals((await measureOrder(predictor)).order, predictor.order, 0.15, label(predictor));
  }
});

Deno.test("stochastic solvers sample the data's law, and lcm does not", async () => {
  const scheduler = sigmas({ values: [Infinity, ...geometric(20, 0.02, 500), 0] });
  const lawOf = async (predictor: Predictor): Promise<{ mean: number; sd: number }> =>
    momentsOf((await pipeline({ score, scheduler, predictor }).sample({ samples: 8000 })).data, 1)[0];
  for (const predictor of STOCHASTIC) {
    const { mean, sd } = await lawOf(predictor);
    assertAlmostEquals(mean, MEAN, 4 * STD / Math.sqrt(8000), label(predictor));
    assertAlmostEquals(sd, STD, 4 * STD / Math.sqrt(2 * 8000) + 0.004, label(predictor));
  }
  assert(Math.abs((await lawOf(lcm())).sd - STD) > 0.05);
});

Deno.test("every solver goes from pure noise to clean data in any windows, at its planned cost", async () => {
  for (const predictor of [...DETERMINISTIC, ...STOCHASTIC, lcm()]) {
    for (
      const [inner, window] of [[[], 1], [[1], 2], ...[1, 2, 5, 11].map((size) => [geometric(9, 0.1, 9), size])] as [
        number[],
        number,
      ][]
    ) {
      let calls = 0;
      const point = functionScore({
        shape: [1],
        prediction: "flow",
        evaluate: ({ x, time }) => (calls++, x.map((value, row) => (value - MEAN) / time[row])),
      });
      const scheduler = sigmas({ values: [Infinity, ...inner, 0], window });
      const sampler = pipeline({ score: point, process: flow(), scheduler, predictor });
      const { data } = await sampler.sample({ backend: "reference" });
      // Blending v across levels is not exact even for data at one point.
      assertAlmostEquals(data[0], MEAN, predictor.options.extrapolate === "v" ? 0.05 : 1e-9, label(predictor));
      assertEquals((await sampler.plan()).evaluations, calls, label(predictor));
    }
  }
});

Deno.test("clipping and dynamic thresholding act on each sample alone", async () => {
  const estimates = [0.5, -0.25, 0, 0.1, 0.2, 8, -4, 2, 1, 0];
  const inner = functionScore({ shape: [5], prediction: "denoised", evaluate: () => estimates });
  const cases: [object, number[]][] = [
    [{}, [1, -1, 1, 1, 0]],
    [{ range: 3 }, [3, -3, 2, 1, 0]],
    [{ quantile: 0.75 }, [1, -1, 0.5, 0.25, 0]],
    [{ quantile: 0.75, maxThreshold: 2 }, [1, -1, 1, 0.5, 0]],
    [{ quantile: 0.75, range: 2 }, [2, -2, 1, 0.5, 0]],
  ];
  for (const [limits, second] of cases) {
    const scheduler = sigmas({ values: [1, 0] });
    const sampler = pipeline({ score: clipped({ score: inner, ...limits }), process: edm(), scheduler });
    assertClose((await sampler.sample({ samples: 2 })).data, [...estimates.slice(0, 5), ...second], { absolute: 1e-6 });
  }
  assertThrows(() => clipped({ score: inner, maxThreshold: 2 }), InputError, '"quantile"');
  assertThrows(() => ddpm({ finalNoise: true }), InputError, '"large"');
});
