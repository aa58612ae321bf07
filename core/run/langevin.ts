/** Sampling from a target: each sample is the end of its own chain, which an integrator and then a corrector move. */
import type { Batch } from "../backend.ts";
import { InputError } from "../errors.ts";
import type { Course, Density, Survey } from "../langevin.ts";
import type { Evaluate } from "../model.ts";
import type { Ops, Work } from "../ops.ts";
import type { Corrector } from "../roles.ts";
import { addCosts } from "../stepwise.ts";
import { describe } from "../suggest.ts";
import { watchDrift } from "./drift.ts";
import type { BatchRun, Program } from "./program.ts";
import type { RunRequest } from "./request.ts";

/** A target's pipeline with every choice made. */
export interface Langevin {
  readonly density: Density;
  readonly survey: Survey;
  readonly course: Course;
  readonly corrector?: Corrector;
}

/** In deviations. A log-concave target has no mass anywhere near. */
const STATE_LIMIT = 1e4;
const LARGEST_F32 = 3e38;

function refuseEditing(request: RunRequest): void {
  const stray = (["mask", "image", "start"] as const).find((key) => request[key] !== undefined);
  if (!stray) return;
  throw new InputError(
    `"${stray}" is for sampling from a "score". With a "target", chains start at its centre and edit nothing. Remove it.`,
  );
}

/** A warning if f32 samples are too coarse for a parameter's spread. */
function roundingWarnings({ names }: Density, { frame: { centre }, unwhiten }: Survey): string[] {
  const deviation = (j: number): number =>
    Math.hypot(...unwhiten.values.subarray(j * centre.length, (j + 1) * centre.length));
  const coarse = centre.findIndex((value, j) => deviation(j) < Math.max(1e-36, 2 ** -21 * Math.abs(value)));
  return coarse < 0 ? [] : [
    `Parameter ${describe(names?.[coarse] ?? coarse)} varies by about ${deviation(coarse).toPrecision(2)} around ` +
    `${centre[coarse].toPrecision(7)}, which f32 samples cannot resolve. Use the "reference" back end for f64.`,
  ];
}

/** The program that runs a target's pipeline for one request. It serves one run. */
export function langevinProgram({ density, survey, course, corrector }: Langevin, request: RunRequest): Program {
  refuseEditing(request);
  const { frame, landscape, unwhiten } = survey;
  const { steps } = course;
  const d = landscape.dimension;
  const curvature = { lipschitz: landscape.curvature, attained: density.form === "gaussian" };
  const [correcting, presenting] = [steps, steps + 1];
  const drift = watchDrift(d);

  function* sampleBatch(batchRun: BatchRun, ops: Ops, evaluate: Evaluate, centre: Batch): Work<Batch> {
    const score = (z: Batch): Work<Batch> =>
      batchRun.round(
        evaluate,
        () => ({ x: z, time: NaN, levels: 0, quantity: "score", conditions: {} }),
        (force) => survey.limitForce(ops, force),
      );
    const context = Object.assign(batchRun.toolkit(0), { score });
    const output = (z: Batch): Batch => {
      const points = ops.dense(z, unwhiten, centre);
      return density.present?.(ops, points) ?? points;
    };
    const rounding = ops.kernels.precision === "f32" ? roundingWarnings(density, survey) : [];
    [...survey.warnings, ...course.warnings ?? [], ...rounding].forEach(context.warn);

    const zero = ops.upload(new Float64Array(context.samples * d), d);
    if (batchRun.preview) yield* batchRun.preview(() => output(zero), 0, 0);
    const start = { motion: { x: zero, v: zero }, halfway: zero };
    const end = yield* ops.iterate(start, steps, function* ({ motion, halfway }, index) {
      batchRun.enter(index);
      motion = yield* course.step(context, motion, index);
      batchRun.check(motion.x, STATE_LIMIT, index);
      if (batchRun.preview) yield* batchRun.preview(() => output(motion.x), index + 1, 0);
      return { motion, halfway: 2 * index < steps - 1 ? motion.x : halfway };
    });
    let z = end.motion.x;
    drift.push(yield* ops.read(end.halfway), yield* ops.read(z));
    if (corrector) {
      batchRun.enter(correcting);
      z = yield* corrector.correct(Object.assign(batchRun.toolkit(1), curvature, { score }), z);
      batchRun.check(z, STATE_LIMIT, correcting);
    }
    const samples = output(z);
    batchRun.check(samples, ops.kernels.precision === "f32" ? LARGEST_F32 : Number.MAX_VALUE, presenting);
    return samples;
  }

  return {
    steps,
    levels: [],
    cost: corrector ? addCosts(course.cost, corrector.cost(curvature)) : course.cost,
    begin(ops): (batchRun: BatchRun) => Work<Batch> {
      const evaluate = survey.bind(ops);
      const centre = ops.constant(frame.centre, d);
      return (batchRun) => sampleBatch(batchRun, ops, evaluate, centre);
    },
    explain: (stage) =>
      stage === presenting
        ? { where: "the end", remedy: 'A sample overflowed: rescale the target, or use the "reference" back end.' }
        : stage === correcting
        ? { where: "the corrector", remedy: 'Give it more "steps", a shorter "duration" or a larger "lipschitz".' }
        : {
          where: `step ${stage + 1} of ${steps}`,
          remedy: `Give the integrator a "stepSize" below ${Number(course.stepSize.toPrecision(3))}.`,
        },
    diagnose: () => ({ push: () => {}, warnings: drift.warnings }),
  };
}
