import { ddim, flow, functionScore, guidance, pipeline, sigmas } from "../../mod.ts";

/** Two samples of shape [3, 2, 2]. */
export const START = Array.from({ length: 24 }, (_, i) => 1.3 * Math.sin(1.7 * i + 0.4));
export const TIMES = [1, 0.9, 0.75, 0.55, 0.3, 0.1, 0];
export const [CONDITION, NEGATIVE] = [1, -0.5];

/** A stand-in for a network, which is neither linear nor the same under two conditions. */
export function standIn(x: number, time: number, condition: number): number {
  return 0.8 * time * x + Math.sin(x + 2 * condition + 3 * time) + 0.5 * condition;
}

/** The stand-in as a score. */
export function network(prediction, options = {}) {
  return functionScore({
    shape: [3, 2, 2],
    prediction,
    inputs: { condition: [1] },
    ...options,
    evaluate: ({ x, time, conditioning: { condition } }) =>
      x.map((value, i) => standIn(value, time[Math.floor(i / 12)], condition[Math.floor(i / 12)])),
  });
}

/** Euler steps of the stand-in as a guided flow model. */
export function guidedFlow(options, score = network("flow")) {
  return pipeline({
    process: flow(),
    scheduler: sigmas({ values: TIMES.map((t) => t / (1 - t)) }),
    predictor: ddim(),
    score: guidance({ score, negative: { condition: NEGATIVE }, ...options }),
    conditioning: { condition: CONDITION },
  });
}
