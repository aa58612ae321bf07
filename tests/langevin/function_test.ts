import { fromSpec, functionTarget, type FunctionTargetOptions, pipeline, shenLee } from "../../mod.ts";
import { assert, assertEquals } from "../support/assert.ts";
import { assertMarginals, type Marginals, normals, quadrature, range } from "./support.ts";

function along(slope: (x: number) => number): FunctionTargetOptions {
  return { shape: [1], evaluate: ({ x }) => x.map(slope) };
}

const counts = range(30, (i) => ({ dose: 1e4 * (i + 1), count: Math.round(Math.exp(0.5 + i / 20)) + i % 3 - 1 }));
const poissonHeight = ([a, b]: number[]) =>
  counts.reduce((total, { dose, count }) => total + count * (a + b * dose) - Math.exp(a + b * dose), 0);

const cases: Record<string, [FunctionTargetOptions, Marginals]> = {
  "a kink at the mode": [along((x) => -Math.sign(x - 3)), { mean: [3], sd: [Math.SQRT2] }],
  "a flat top": [along((x) => -4 * x ** 3), { mean: [0], sd: [0.5814] }],
  "a skewed density, far from the start": [
    along((x) => (Math.exp((500 - x) / 10) - 1) / 10),
    { mean: [505.772], sd: [12.825] },
  ],
  "a gradient in f32": [
    { shape: [1], evaluate: ({ x }) => Float32Array.from(x).map((value) => -Math.tanh((value - 100) / 2)) },
    { mean: [100], sd: [Math.PI / Math.sqrt(3)] },
  ],
  "a ridge with a condition number of 1e14": [{
    names: ["a", "b"],
    evaluate: ({ x }) =>
      x.map((_, at) => {
        const [a, b] = [x[at & ~1], x[at | 1]];
        return -1e8 * (a + b - 5) - 1e-6 * (at & 1 ? -1 : 1) * (a - b - 100);
      }),
  }, { mean: [52.5, -47.5], sd: [500, 500] }],
  "a Poisson regression whose gradient overflows a unit away": [{
    names: ["intercept", "dose"],
    evaluate({ x, rows }) {
      const out = new Float64Array(x.length);
      for (let at = 0; at < 2 * rows; at += 2) {
        for (const { dose, count } of counts) {
          const gap = count - Math.exp(x[at] + x[at + 1] * dose);
          out[at] += gap;
          out[at + 1] += gap * dose;
        }
      }
      return Promise.resolve(out);
    },
    logDensity: ({ x, rows }) => range(rows, (row) => poissonHeight([x[2 * row], x[2 * row + 1]])),
  }, quadrature(poissonHeight, [[-1.5, 2.5], [-4e-6, 14e-6]], undefined, 100)],
};

for (const [name, [options, truth]] of Object.entries(cases)) {
  Deno.test(`a gradient function is sampled untuned and without a warning: ${name}`, async () => {
    const result = await pipeline({ target: functionTarget(options) }).sample({ samples: 10_000, seed: 1 });
    assertMarginals(result, truth, { mean: 0.05, sd: 0.04 });
    assertEquals(result.report.warnings, []);
  });
}

Deno.test("forty parameters on scales from 1e-6 to 1e6 are found from the origin", async () => {
  const scales = range(40, (j) => 10 ** (j % 13 - 6));
  const mean = normals(40, 4).map((value, j) => 30 * value * scales[j]);
  const evaluate: FunctionTargetOptions["evaluate"] = ({ x }) =>
    x.map((value, at) => -Math.tanh((value - mean[at % 40]) / (2 * scales[at % 40])) / scales[at % 40]);
  const result = await pipeline({ target: functionTarget({ shape: [40], evaluate }) }).sample({ samples: 1000 });
  assertMarginals(result, { mean, sd: scales.map((scale) => scale * Math.PI / Math.sqrt(3)) }, {
    mean: 0.14,
    sd: 0.12,
  });
  assertEquals(result.report.warnings, []);
});

Deno.test("on an f32 back end the function still sees its points in f64", async () => {
  let seen = new Float64Array();
  const target = functionTarget(along((x) => (1e9 - x) / 1e-4));
  const spy = functionTarget({
    shape: [1],
    evaluate: ({ x }) => (seen = x.slice()).map((value) => (1e9 - value) / 1e-4),
  });
  await pipeline({ target: spy }).sample({ samples: 2000, backend: "wasm" });
  const { data, report } = await pipeline({ target }).sample({ samples: 2000, backend: "reference" });
  for (const values of [seen, data]) {
    assertMarginals({ data: values, shape: [2000, 1], report }, { mean: [1e9], sd: [0.01] }, { mean: 0.1, sd: 0.07 });
  }
});

Deno.test("a function's samples depend on neither the batch nor the first index", async () => {
  const sampler = pipeline({ target: functionTarget(cases["a kink at the mode"][0]) });
  const whole = await sampler.sample({ samples: 9, seed: 3 });
  assertEquals((await sampler.sample({ samples: 5, first: 4, batch: 2, seed: 3 })).data, whole.data.slice(4));
});

Deno.test("a spec names a module, and previews end on the samples", async () => {
  const exports = { default: along((x) => 7 - x).evaluate };
  const files = { read: () => Promise.reject(new Error("unused")), import: () => Promise.resolve(exports) };
  const sampler = fromSpec({ target: { type: "module", path: "slope.js", names: ["level"] } }, { files })
    .with({ integrator: shenLee({ steps: 20 }) });
  const events = await Array.fromAsync(sampler.stream({ samples: 3, previews: 10 }));
  const previews = events.filter((event) => event.type === "preview");
  assertEquals(previews.map(({ step }) => step), [0, 10, 20]);
  assert(previews[0].data.every((value) => Math.abs(value - 7) < 1e-3));
  assertEquals(previews[2].data, events.find((event) => event.type === "samples")!.data);
});
