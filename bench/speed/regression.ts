// ULMC on the posterior of a logistic regression. The peers are given halfstep's whitening, found outside the time.
import { noFiles } from "../../core/files.ts";
import { crossProduct, pointsAt, transposed } from "../../plugins/target/tuning/algebra.ts";
import type { Survey } from "../../plugin.ts";
import { surveyTarget } from "../../plugins/target/tuning/survey.ts";
import { logisticRegression, pipeline, shenLee, ulmcIntegrator } from "../../mod.ts";
import { backendNamed } from "../../compose/backends.ts";
import { underdampedStep } from "../../plugins/corrector/underdamped.ts";
import { whitenedPrior } from "../../plugins/target/regression/least_squares.ts";
import { contest } from "./contest.ts";
import { fixedGaussians, type PeerRun, SAME } from "./draws.ts";
import { jaxLibrary, type Library, tensorflowLibrary } from "./libraries.ts";
import type { Outcome } from "./race.ts";
import { feedOf, tensorUlmc } from "./tensors.ts";

const [ROWS, WIDTH, STEPS, STEP_SIZE, PRIOR_STD] = [10_000, 11, 30, 0.04, 10];
const STEP = underdampedStep(2, STEP_SIZE);

/** The score at z is z prior + pull - sigmoid(z design^T + logits) design. */
interface Whitened extends Survey {
  readonly design: Float64Array;
  readonly logits: Float64Array;
  readonly prior: Float64Array;
  readonly pull: Float64Array;
}

function plainRegression({ design, logits, prior, pull, frame, forceLimit }: Whitened, samples: number): PeerRun {
  const [x, v, kicks, jitters] = [0, 1, 2, 3].map(() => new Float32Array(samples * WIDTH));
  const score = new Float64Array(WIDTH);
  function advance(start: number): void {
    const { decay, drift, push, kick, shared, own } = STEP;
    score.set(pull);
    for (let at = 0; at < prior.length; at++) score[at % WIDTH] += prior[at] * x[start + Math.floor(at / WIDTH)];
    for (let row = 0, at = 0; row < ROWS; row++, at += WIDTH) {
      let logit = logits[row];
      for (let j = 0; j < WIDTH; j++) logit += design[at + j] * x[start + j];
      const miss = 1 / (1 + Math.exp(-logit));
      for (let j = 0; j < WIDTH; j++) score[j] -= miss * design[at + j];
    }
    const shrink = Math.min(1, forceLimit / Math.hypot(...score));
    for (let j = 0, i = start; j < WIDTH; j++, i++) {
      x[i] += drift * v[i] + push * shrink * score[j] + shared * kicks[i] + own * jitters[i];
      v[i] = decay * v[i] + drift * shrink * score[j] + kick * kicks[i];
    }
  }
  return (draws) => {
    [x, v].forEach((state) => state.fill(0));
    for (let step = 0; step < STEPS; step++) {
      draws.gaussians(kicks, WIDTH, "kick", 0, step);
      draws.gaussians(jitters, WIDTH, "jitter", 0, step);
      for (let start = 0; start < x.length; start += WIDTH) advance(start);
    }
    return pointsAt(frame, x);
  };
}

function tensorRegression<T>(library: Library<T>, target: Whitened, samples: number): PeerRun {
  const { product, shorten, sigmoid, sum } = library;
  const constant = (values: Float64Array, width: number): T =>
    library.constant({ values: Float32Array.from(values), width });
  const [forward, logits] = [transposed(target.design, WIDTH), target.logits].map((values) => constant(values, ROWS));
  const [backward, prior, pull, zero] = [target.design, target.prior, target.pull, new Float64Array(samples * WIDTH)]
    .map((values) => constant(values, WIDTH));
  const feeds = Array.from({ length: 2 * STEPS }, () => feedOf(samples, WIDTH));
  const run = library.compile((noise) => {
    let [x, v] = [zero, zero];
    for (let step = 0; step < STEPS; step++) {
      const misses = library.scope(() => product(sigmoid(product(x, forward, logits)), backward));
      const force = sum([1, product(x, prior, pull)], [-1, misses]);
      const score = target.forceLimit < Infinity ? shorten(force, target.forceLimit) : force;
      [x, v] = tensorUlmc(library, STEP, [x, v, score, noise[2 * step], noise[2 * step + 1]]);
    }
    return x;
  });
  return (draws) => {
    feeds.forEach(({ values }, i) => draws.gaussians(values, WIDTH, i % 2 ? "jitter" : "kick", 0, i >> 1));
    return pointsAt(target.frame, run(feeds));
  };
}

/** Chains on 10,000 rows of simulated data, against all three peers. */
export async function* regressions(): AsyncGenerator<Outcome> {
  const x = Float64Array.from(fixedGaussians(ROWS * WIDTH, 0));
  const odds = crossProduct(Float64Array.from(fixedGaussians(WIDTH, 1, 0.5)), x, WIDTH).map(Math.exp);
  const y = SAME.uniforms(new Float64Array(ROWS), 0).map((u, row) => Number(u < odds[row] / (1 + odds[row])));
  const columns = Array.from({ length: WIDTH }, (_, j) => [`x${j}`, y.map((_, row) => x[row * WIDTH + j])]);
  const data = { ...Object.fromEntries(columns), y };
  const target = logisticRegression({ data, response: "y", intercept: false, priorStd: PRIOR_STD });
  const sampler = pipeline({ target, integrator: ulmcIntegrator({ steps: STEPS, stepSize: STEP_SIZE }) });

  const instruments = { backend: () => backendNamed("auto"), course: shenLee().course };
  const survey = await surveyTarget(await target.load(noFiles), instruments);
  const against = x.map((value, at) => y[Math.floor(at / WIDTH)] === 1 ? -value : value);
  const { matrix, offset: pull } = whitenedPrior(survey.frame, PRIOR_STD);
  const [design, logits] = [
    crossProduct(against, survey.frame.axes, WIDTH),
    crossProduct(survey.frame.centre, against, WIDTH),
  ];
  const whitened = { ...survey, design, logits, pull, prior: Float64Array.from(matrix.values) };
  const libraries = [await jaxLibrary(), await tensorflowLibrary()];
  for (const samples of [32, 1]) {
    yield contest(`10,000 rows, ${WIDTH} coefficients`, sampler, samples, {
      "plain loops": plainRegression(whitened, samples),
      ...Object.fromEntries(libraries.map((library) => [library.name, tensorRegression(library, whitened, samples)])),
    });
  }
}
