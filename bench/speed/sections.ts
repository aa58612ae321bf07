// What is measured, and the target that each measurement answers to.
import process from "node:process";
import { kernels } from "../kernels.ts";
import { memoryBySamples, memoryBySteps, startUp, twoThreads } from "./commands.ts";
import { mixtures, picardRuns, scaling } from "./mixtures.ts";
import { mlps, unet } from "./networks.ts";
import type { Outcome } from "./race.ts";
import { regressions } from "./regression.ts";

/** A bound that every ratio in its scope has to meet. */
export interface Target {
  readonly title: string;
  readonly bound: "at least" | "at most";
  readonly value: number;
  /** Default: "x". */
  readonly unit?: string;
  /** Default: all of the section's. */
  readonly columns?: readonly string[];
  readonly covers?: (outcome: Outcome) => boolean;
}

/** One table of measurements. */
export interface Section {
  readonly title: string;
  readonly targets: readonly Target[];
  /** The outcomes, or what is missing. */
  measure(): AsyncIterable<Outcome> | string;
}

const widthOf = ({ name }: Outcome): number => Number(/^d = (\d+)/.exec(name)![1]);
const atLeast = (title: string, value: number): Target => ({ title, bound: "at least", value });
const atMost = (title: string, value: number): Target => ({ title, bound: "at most", value });

function mixtureTargets(run: string): Target[] {
  const columns = ["plain loops"];
  return [
    { ...atLeast(`${run} against plain loops, d below 8`, 4), columns, covers: (outcome) => widthOf(outcome) < 8 },
    { ...atLeast(`${run} against plain loops, d from 128`, 8), columns, covers: (outcome) => widthOf(outcome) >= 128 },
    { ...atLeast(`${run} against the faster library`, 3), columns: ["jax-js", "TensorFlow.js"] },
  ];
}

/** The sections that have a table in docs/performance.md, by name and in order. */
export const SECTIONS: Readonly<Record<string, Section>> = {
  mixture: { title: "Mixture runs", targets: mixtureTargets("Mixture run"), measure: () => mixtures(false) },
  single: { title: "One sample of a mixture", targets: mixtureTargets("One sample"), measure: () => mixtures(true) },
  mlp: { title: "MLP runs", targets: [atLeast("MLP run against ONNX Runtime Web", 1.3)], measure: mlps },
  unet: {
    title: "The MNIST U-Net",
    targets: [{ ...atMost("Time outside the model, U-Net", 3), unit: "%" }],
    measure() {
      const data = process.env.HALFSTEP_DATA;
      return data ? unet(`${data}/mnist-ddpm`) : "HALFSTEP_DATA, a folder with mnist-ddpm/ in it";
    },
  },
  picard: { title: "Picard runs", targets: [], measure: picardRuns },
  regression: { title: "Logistic regression", targets: [], measure: regressions },
  noise: {
    title: "Gaussian noise",
    targets: [atLeast("Noise against Box-Muller", 6)],
    measure: () => kernels("noise"),
  },
  sum: { title: "Weighted sums", targets: [atMost("Weighted sum against a copy", 2)], measure: () => kernels("sum") },
  product: {
    title: "Matrix products",
    targets: [atLeast("Matrix product against jax-js", 2)],
    measure: () => kernels("product"),
  },
  "two-threads": {
    title: "Two threads",
    targets: [{ ...atLeast("Two threads against one", 1.7), columns: ["one thread"] }],
    measure: twoThreads,
  },
  scaling: {
    title: "Scaling",
    targets: [atMost("Time for 10x the samples, steps or dimension", 11)],
    measure: scaling,
  },
  memory: {
    title: "Peak memory by samples",
    targets: [atMost("Peak memory, 10 million samples against 1 million", 1.2)],
    measure: memoryBySamples,
  },
  steps: {
    title: "Peak memory by steps",
    targets: [atMost("Peak memory for 10x the steps", 1.2)],
    measure: memoryBySteps,
  },
  demo: { title: "Start-up", targets: [atMost("`halfstep demo` against an empty script", 15)], measure: startUp },
};

/** Single calls of the models' kernels, for tuning them. */
export const KERNEL_SECTIONS: Readonly<Record<string, Section>> = {
  "mixture-kernel": { title: "One call of a mixture", targets: [], measure: () => kernels("mixture") },
  "network-kernel": { title: "One call of a network", targets: [], measure: () => kernels("networks") },
};
