// Tiny graphs with the signatures of real exports, each against a plain loop over its formula.
import { fromSpec } from "../../compose/from_spec.ts";
import { localFiles } from "../../hosts/files.ts";
import { assert, assertClose, assertEquals } from "../support/assert.ts";
import { DATA, testWithData } from "../support/optional.ts";

const files = localFiles(`${DATA}/../cases`);

type Tensor = { data: number[]; shape: number[] };
type Given = Record<string, Tensor>;

const count = (shape: number[]) => shape.reduce((a, b) => a * b, 1);
const mean = (values: number[]) => values.reduce((a, b) => a + b) / values.length;
let drawn = 0;
const wave = (...shape: number[]): Tensor => ({
  shape,
  data: Array.from({ length: count(shape) }, () => 0.3 + Math.sin(12.9898 * ++drawn)),
});
const bits = (...shape: number[]): Tensor => ({ shape, data: wave(...shape).data.map((value) => +(value > 0)) });

const STEPS = 5;
const TIMES = [900, 700, 500, 300, 100];
const ALPHAS = Array.from({ length: 1000 }, (_, t) => Math.exp(-0.003 * (t + 1)));

/** A step from the state and a network that is given its time and, if it takes more, an addend for each value. */
type Network = (time: number, more?: (i: number) => number) => number[];
type Loop = { roles: object; prediction: string; step(x: number[], i: number, net: Network, last: number[]): number[] };

const table: Loop = {
  prediction: "noise",
  roles: { process: { type: "discrete", alphasCumprod: ALPHAS }, scheduler: { type: "timesteps", values: TIMES } },
  step(x, i, net) {
    const [now, next] = [ALPHAS[TIMES[i]], ALPHAS[TIMES[i + 1]] ?? 1];
    return net(TIMES[i]).map((z, j) =>
      Math.sqrt(next / now) * (x[j] - Math.sqrt(1 - now) * z) + Math.sqrt(1 - next) * z
    );
  },
};
const flow = (options: object, step: Loop["step"], prediction = "flow"): Loop => ({
  prediction,
  roles: { process: { type: "flow", ...options }, scheduler: { type: "timesteps", steps: STEPS } },
  step,
});
const moved = (x: number[], velocity: number[], by: number) => x.map((value, j) => value + by * velocity[j]);
const backward = (timeScale = 1) =>
  flow({ timeScale }, (x, i, net) => moved(x, net(timeScale * (1 - i / STEPS)), -1 / STEPS));
const forward = flow({ dataAt: 1 }, (x, i, net) => moved(x, net(i / STEPS), 1 / STEPS));
const counted = flow({}, (x, i, net) => moved(x, net(i, () => 0.1 * STEPS), 1 / STEPS), "next");

interface Case {
  shape: number[];
  loop: Loop;
  /** What multiplies the time in the formula. */
  rate: number;
  /** Conditioning whose mean enters the formula, conditioning that enters value by value, and any that it drops. */
  means?: Given;
  matched?: Given;
  dropped?: Given;
  score?: object;
  absolute?: number;
}

const text = () => ({ encoder_hidden_states: wave(3, 8) });
const unet = (more: Given = {}): Case => ({ shape: [4, 2, 3], loop: table, rate: 1e-3, means: { ...text(), ...more } });
const CASES: Record<string, Case> = {
  sdturbo: unet(),
  sd15: unet(),
  sd15_f16: { ...unet(), absolute: 1e-2 },
  sd_inpaint: {
    ...unet(),
    dropped: { mask: bits(1, 2, 3), masked_image: wave(4, 2, 3) },
    score: { wiring: { sample: ["state", "mask", "masked_image"] } },
  },
  sdxl: unet({ text_embeds: wave(8), time_ids: wave(6) }),
  lcm: unet({ timestep_cond: wave(256) }),
  sd3: { shape: [16, 2, 2], loop: backward(1000), rate: 1e-3, means: { ...text(), pooled_projections: wave(8) } },
  flux: {
    shape: [4, 64],
    loop: backward(),
    rate: 1,
    means: { ...text(), pooled_projections: wave(8), txt_ids: wave(3, 3), img_ids: wave(4, 3), guidance: wave(1) },
    score: { unbatched: ["txt_ids", "img_ids"] },
  },
  cosyvoice: {
    shape: [80, 3],
    loop: forward,
    rate: 1,
    means: { spks: wave(80) },
    matched: { mask: bits(1, 3), mu: wave(80, 3), cond: wave(80, 3) },
  },
  supertonic: {
    shape: [144, 3],
    loop: counted,
    rate: 0.2,
    means: { text_emb: wave(8, 4), style_ttl: wave(5, 8), text_mask: bits(1, 4) },
    matched: { latent_mask: bits(1, 3) },
    score: { wiring: { current_step: "step", total_step: "steps" } },
  },
  supertonic_tjs: {
    shape: [144, 3],
    loop: counted,
    rate: 0.2,
    means: { encoder_outputs: wave(4, 8), style: wave(5, 8), attention_mask: bits(4) },
    matched: { latent_mask: bits(3) },
    score: { wiring: { timestep: "step", num_inference_steps: "steps" } },
  },
  f5: {
    shape: [3, 100],
    loop: flow({ dataAt: 1 }, (x, i, net) => moved(x, net(i), 1 / 31), "next"),
    rate: 0.03,
    means: {
      rope_cos_q: wave(2, 2, 3, 4),
      rope_sin_q: wave(2, 2, 3, 4),
      rope_cos_k: wave(2, 2, 4, 3),
      rope_sin_k: wave(2, 2, 4, 3),
      cat_mel_text: wave(3, 6),
      cat_mel_text_drop: wave(3, 6),
    },
    score: { wiring: { time_step: "step" } },
  },
  pi0: {
    shape: [50, 32],
    loop: backward(),
    rate: 1,
    means: { state: wave(32), prefix_pad_masks: bits(12), past_kv: wave(3, 1, 12, 4) },
    score: { unbatched: ["past_kv"] },
  },
  policy: { shape: [16, 2], loop: table, rate: 0.01, means: { global_cond: wave(10) } },
  variance: { shape: [4, 8, 8], loop: table, rate: 1e-3, means: { y: { data: [3], shape: [1] } } },
  meanflow: {
    shape: [2],
    loop: flow({}, (x, i, net) => moved(x, net(1 - i / STEPS, () => 0.1 * (1 - (i + 1) / STEPS)), -1 / STEPS)),
    rate: 1,
    score: { wiring: { r: "endTime" } },
  },
  selfcond: {
    shape: [2],
    loop: flow({}, (x, i, net, last) => {
      const t = 1 - i / STEPS;
      const denoised = net(t, (j) => 0.2 * last[j]);
      last.splice(0, 2, ...denoised);
      return x.map((value, j) => value - (value - denoised[j]) / t / STEPS);
    }, "denoised"),
    rate: 1,
    score: { wiring: { x_self_cond: "previous" } },
  },
  forward_flow: { shape: [2], loop: forward, rate: 1 },
};

function plainLoop({ loop, rate, means = {}, matched = {} }: Case, start: number[]): number[] {
  const offset = Object.values(means).reduce((sum, { data }) => sum + 0.1 * mean(data), 0);
  const own = (j: number) => Object.values(matched).reduce((sum, { data }) => sum + 0.2 * data[j % data.length], 0);
  const last = start.map(() => 0);
  let x = start;
  for (let i = 0; i < STEPS; i++) {
    const net: Network = (time, more) =>
      x.map((value, j) => Math.tanh(0.7 * value + rate * time + offset + own(j) + (more?.(j) ?? 0)));
    x = loop.step(x, i, net, last);
  }
  return x;
}

for (const runtime of ["native", "web"]) {
  testWithData(`the signatures of 18 real exports match a plain loop (${runtime})`, async () => {
    for (const [name, each] of Object.entries(CASES)) {
      const { shape, loop: { roles, prediction }, means, matched, dropped, absolute = 1e-4 } = each;
      const score = { type: "onnx", model: `networks/${name}.onnx`, runtime, prediction, ...each.score };
      const sampler = fromSpec({ ...roles, score, predictor: { type: "ddim" } }, { files });
      const conditioning = { ...means, ...matched, ...dropped };
      const rows = [1, 2, 3].map(() => wave(...shape).data);
      const start = { data: rows.flat(), shape: [3, ...shape] };
      const { data, report } = await sampler.sample({ start, conditioning });
      assertClose(data, rows.flatMap((row) => plainLoop(each, row)), { absolute }, name);
      assertEquals(report.warnings, [], name);
      // With no start either, these take their lengths from their conditioning alone.
      if (matched || dropped || ["flux", "f5"].includes(name)) {
        assertEquals((await sampler.sample({ conditioning })).shape, [1, ...shape], name);
      }
      await sampler.close();
    }
  });
}

testWithData("a flow's published sigmas run in the model's units, and draw a warning as ratios", async () => {
  const folder = localFiles(`${DATA}/../cases/inputs/flow-sigmas`);
  const read = async (name: string) => JSON.parse(new TextDecoder().decode(await folder.read(name)));
  const run = (spec: object) => fromSpec(spec, { files: folder }).sample({ samples: 16 });
  const [listed, right] = [await read("spec.json"), await run(await read("right.json"))];
  assert((await run(listed)).report.warnings[0].includes('"units"'));
  const own = await run({ ...listed, scheduler: { ...listed.scheduler, units: "model" } });
  assertClose(own.data, right.data, { absolute: 1e-5 });
  assertEquals(own.report.warnings, []);
});

testWithData("a published list that ends on the table's rounded end runs", async () => {
  const folder = localFiles(`${DATA}/../cases/inputs/ays-sigmas`);
  const spec = JSON.parse(new TextDecoder().decode(await folder.read("spec.json")));
  assertEquals((await fromSpec(spec, { files: folder }).sample()).report.warnings, []);
});
