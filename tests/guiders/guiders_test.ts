import {
  adams,
  apg,
  cfgPlusPlus,
  ddim,
  denoiserMidpoint,
  edm,
  flow,
  functionScore,
  guidance,
  InputError,
  norm,
  picard,
  pipeline,
  sigmas,
  slidingPicard,
  zeroStar,
} from "../../mod.ts";
import { assert, assertClose, assertEquals, assertRejects } from "../support/assert.ts";
import { CONDITION, guidedFlow, NEGATIVE, network, standIn, START, TIMES } from "./support.ts";

const exactly = { start: START, backend: "reference" } as const;

Deno.test("cfg++ steps to the guided data and puts back the negative noise, whatever the network predicts", async () => {
  for (const scale of [0, 0.6, 1]) {
    const ofFlow = START.map((x) => {
      TIMES.slice(1).forEach((to, i) => {
        const t = TIMES[i];
        const [conditional, negative] = [standIn(x, t, CONDITION), standIn(x, t, NEGATIVE)];
        const data = x - t * (negative + scale * (conditional - negative));
        x = (1 - to) * data + to * (x + (1 - t) * negative);
      });
      return x;
    });
    const sampler = guidedFlow({ scale, guider: cfgPlusPlus() });
    assertClose((await sampler.sample(exactly)).data, ofFlow, { absolute: 1e-12 });

    const levels = [2, 1.2, 0.5, 0];
    const ofNoise = START.map((x) => {
      let y = x * Math.hypot(1, levels[0]);
      levels.slice(1).forEach((to, i) => {
        const [conditional, negative] = [CONDITION, NEGATIVE].map((condition) => standIn(y, levels[i], condition));
        y += to * negative - levels[i] * (negative + scale * (conditional - negative));
      });
      return y;
    });
    const noisy = guidedFlow({ scale, guider: cfgPlusPlus() }, network("noise"))
      .with({ process: edm(), scheduler: sigmas({ values: levels }) });
    assertClose((await noisy.sample(exactly)).data, ofNoise, { absolute: 1e-12 });
  }
});

Deno.test("norm keeps the direction of cfg, and each sample's conditional length", async () => {
  const answer = async (options) => {
    const sampler = guidedFlow(options, network("denoised")).with({ scheduler: sigmas({ values: [2, 0] }) });
    return Array.from((await sampler.sample(exactly)).data);
  };
  const [conditional, plain] = [await answer({ scale: 1 }), await answer({ scale: 5 })];
  const length = (values, i) => Math.hypot(...values.slice(i - i % 12, i - i % 12 + 12));
  const expected = plain.map((value, i) => value * length(conditional, i) / length(plain, i));
  assertClose(await answer({ scale: 5, guider: norm() }), expected, { absolute: 1e-12 });
});

const GUIDERS = [cfgPlusPlus(), apg({ eta: 0, normThreshold: 2, momentum: -0.5 }), zeroStar({ zeroSteps: 2 }), norm()];

Deno.test("a guided sample does not depend on its batch, though its random levels straddle the interval", async () => {
  for (const guider of GUIDERS) {
    const options = { scale: 1.5, guider, interval: [0.7, 5] };
    const sampler = guidedFlow(options).with({ predictor: denoiserMidpoint() });
    const { data } = await sampler.sample({ samples: 9 });
    for (const batch of [1, 4]) assertEquals((await sampler.sample({ samples: 9, batch })).data, data, guider.type);
    const split = guidedFlow(options, network("flow", { maxRows: 2 })).with({ predictor: denoiserMidpoint() });
    assertEquals((await split.sample({ samples: 9 })).data, data, guider.type);
  }
});

Deno.test("a guider with no memory gives a parallel predictor the sequential samples", async () => {
  for (const guider of [cfgPlusPlus(), apg({ eta: 0, normThreshold: 2 }), zeroStar({ zeroSteps: 2 }), norm()]) {
    const draw = async (predictor) =>
      (await guidedFlow({ scale: 1.5, guider, interval: [0.3, 10] }).with({ predictor }).sample(exactly)).data;
    assertClose(await draw(slidingPicard({ tolerance: 0 })), await draw(adams()), { absolute: 1e-9 }, guider.type);
  }
});

Deno.test("momentum refuses a parallel predictor by name", async () => {
  for (const predictor of [picard(), slidingPicard()]) {
    const sampler = guidedFlow({ scale: 3, guider: apg({ momentum: -0.5 }) }).with({ predictor });
    const { message } = await assertRejects(() => sampler.sample(), InputError, '"momentum" of the guider "apg"');
    assert(message.includes(`"${predictor.type}"`), message);
  }
});

Deno.test("a network that answers with zeros leaves the state where it is, under every guider", async () => {
  const score = functionScore({
    shape: [2],
    prediction: "flow",
    inputs: { on: [1] },
    evaluate: ({ x }) => x.map(() => 0),
  });
  for (const guider of GUIDERS) {
    const { data } = await pipeline({
      process: flow(),
      scheduler: sigmas({ values: [Infinity, 3, 1, 0] }),
      predictor: ddim(),
      score: guidance({ score, scale: 3, guider, rescale: 0.5, negative: { on: 0 } }),
    }).sample({ start: [1, -2], conditioning: { on: 1 } });
    assertClose(data, [1, -2], { absolute: 1e-6 }, guider.type);
  }
});
