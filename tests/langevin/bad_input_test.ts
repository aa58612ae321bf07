import { DivergenceError, fromSpec, InputError, ModelError, type RunOptions } from "../../mod.ts";
import { assertRejects } from "../support/assert.ts";
import { range } from "./support.ts";

const tables: Record<string, string> = {
  "good.csv": "dose,cured\n100,0\n200,1\n300,0\n400,1\n",
  "coded.csv": "dose,cured\n100,1\n200,2\n300,3\n",
  "typo.csv": "dose,cured\n100,0\n2OO,1\n",
  "infinite.csv": "dose,cured\n100,0\nInf,1\n",
};
const files = { read: (path: string) => Promise.resolve(new TextEncoder().encode(tables[path])) };

const normal = (options = {}) => ({ target: { type: "gaussian", mean: [0, 0], ...options } });
const logistic = (options = {}) => ({
  target: { type: "logistic-regression", data: "good.csv", response: "cured", ...options },
});
const linear = (options = {}) => logistic({ type: "linear-regression", ...options });
const own = (slope: (x: number) => number, options = {}) => ({
  target: { type: "module", shape: [1], evaluate: ({ x }: { x: Float64Array }) => x.map(slope), ...options },
});
const wide = Object.fromEntries(range(1100, (j) => [j ? `c${j}` : "cured", [0, 1]]));

function refuses(kind: new () => Error, cases: [cause: string, spec: object, options?: RunOptions][]): void {
  for (const [cause, spec, options] of cases) {
    Deno.test(`${kind.name}: ${cause}`, async () => {
      await assertRejects(async () => await fromSpec(spec, { files }).sample(options), kind, cause);
    });
  }
}

refuses(InputError, [
  ["not positive definite: row 1", normal({ covariance: [[1, 2], [2, 1]] })],
  ["by 1 or more", normal({ covariance: [[0.1, 0.3], [0.3, 0.9]] })],
  ["the variance in row 1 (from 0) is -1", normal({ covariance: [1, -1] })],
  ["not symmetric: [0][1] is 0.5, but [1][0] is 0.1", normal({ covariance: [[1, 0.5], [0.1, 1]] })],
  ["must be 2 by 2", normal({ covariance: [[1, 0], [0]] })],
  ['"names" has 1 for 2 parameters', normal({ names: ["a"] })],
  ["must not repeat a name", normal({ names: ["a", "a"] })],
  ["at most 1,024", normal({ mean: Array(1025).fill(0) })],
  ["must be 0 and 1, or have two values such as no and yes, but it has 1, 2, 3", logistic({ data: "coded.csv" })],
  ['Cannot find column "cure"', logistic({ response: "cure" })],
  ['Cannot find column "dos"', logistic({ columns: ["dos"] })],
  ['mixes numbers and text: line 3 has "2OO"', logistic({ data: "typo.csv" })],
  ['line 3, column "dose": "Inf" is not a finite number', logistic({ data: "infinite.csv" })],
  ["holds Infinity in row 1", logistic({ data: { dose: [Infinity, 1], cured: [0, 1] } })],
  ["left out for a missing value", logistic({ data: { dose: [null, NaN], cured: [0, 1] } })],
  ["3 different texts in 3 rows", logistic({ data: { id: ["a", "b", "c"], cured: [0, 1, 1] } })],
  ["without units", logistic({ data: { dose: ["5 mg", "7 mg", "9 mg", "9 mg"], cured: [0, 1, 1, 0] } })],
  ["explains nothing", logistic({ data: { ward: ["a", "a"], cured: [0, 1] } })],
  ["must be a list of 1, received a list of 2", logistic({ data: { dose: [1, 2], cured: [0] } })],
  ["Rescale it", logistic({ data: { dose: [1e200, 1], cured: [0, 1] } })],
  ["has no rows", logistic({ data: { dose: [], cured: [] } })],
  ["has no columns", logistic({ data: {} })],
  ["includes the response", logistic({ columns: ["cured"] })],
  ["Nothing explains", logistic({ columns: [], intercept: false })],
  ['"priorStd" must be above 0', logistic({ priorStd: 0 })],
  ["1,100 parameters is past the limit", logistic({ data: wide })],
  ['cells of "data" is past the limit', logistic({ data: { cured: { length: 1e9 } } })],
  ['Give "noiseStd"', linear({ data: { dose: [1, 2, 3], cured: [2, 4, 6] } })],
  ["not both", linear({ noiseStd: 1, noisePriorStd: 1 })],
  ['give "shape" or "names"', own((x) => -x, { shape: undefined })],
  ['"initial" has 2 values for 1', own((x) => -x, { initial: [0, 0] })],
  ["2,000 parameters is past the limit", own((x) => -x, { shape: [2000] })],
  ['Give an "initial" point', own((x) => 1 / x - 1)],
  ["not of its negative", own((x) => x - 1)],
  ["never falls", own(() => 0)],
  ["proper prior", own((x) => 1 / (1 + Math.exp(x)))],
  [
    'does not match "logDensity"',
    own((x) => -x, { logDensity: ({ x }: { x: Float64Array }) => x.map((value) => -value * value) }),
  ],
  ['The preset "sequential" needs a "score"', { ...normal(), preset: { type: "sequential" } }],
  ['Use a larger "accuracy"', { ...normal(), preset: { type: "log-concave", accuracy: 1e-9 } }],
  ["10,000,000 steps is past the limit", { ...normal(), integrator: { type: "ulmc", stepSize: 1e-6 } }],
  ['"start" is for sampling from a "score"', normal(), { start: [0, 0] }],
  ['"image" is for sampling from a "score"', normal(), { image: [0, 0] }],
  ['"mask" is for sampling from a "score"', normal(), { image: [0, 0], mask: [0, 1] }],
  ["conditioning", normal(), { conditioning: { label: 1 } }],
]);

refuses(ModelError, [
  ["returned a list of 0 instead of 1 number (1 row of 1)", own(Number, { evaluate: () => [] })],
  ["gradient threw: offline", own(Number, { evaluate: () => Promise.reject(new Error("offline")) })],
  ["such as its logarithm", own((x) => x > 0 ? 0.5 / x - 1 : NaN, { initial: [1] }), { samples: 1000 }],
]);

refuses(DivergenceError, [
  ['a "stepSize" below 20', { ...normal(), integrator: { type: "shen-lee", stepSize: 20, steps: 100 } }],
  ["A Langevin step of 50 is unstable", { ...normal(), corrector: { type: "ulmc", duration: 50, steps: 1 } }],
  ["A sample overflowed", normal({ mean: [1e60, 0] })],
]);
