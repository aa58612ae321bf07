// What is measured.
import process from "node:process";
import { kernels } from "../kernels.ts";
import { memoryBySamples, memoryBySteps, startUp, twoThreads } from "./commands.ts";
import { mixtures, picardRuns, scaling } from "./mixtures.ts";
import { mlps, unet } from "./networks.ts";
import type { Outcome } from "./race.ts";
import { regressions } from "./regression.ts";

/** One table of measurements. */
export interface Section {
  readonly title: string;
  /** The outcomes, or what is missing. */
  measure(): AsyncIterable<Outcome> | string;
}

/** The sections that have a row in docs/performance.md, by name and in order. */
export const SECTIONS: Readonly<Record<string, Section>> = {
  mixture: { title: "Many samples of a mixture", measure: () => mixtures(false) },
  single: { title: "One sample of a mixture", measure: () => mixtures(true) },
  mlp: { title: "MLPs", measure: mlps },
  unet: {
    title: "The MNIST U-Net",
    measure() {
      const data = process.env.HALFSTEP_DATA;
      return data ? unet(`${data}/mnist-ddpm`) : "HALFSTEP_DATA, a folder with mnist-ddpm/ in it";
    },
  },
  picard: { title: "`picard`", measure: picardRuns },
  regression: { title: "Logistic regression", measure: regressions },
  noise: { title: "Gaussian noise", measure: () => kernels("noise") },
  sum: { title: "Weighted sums", measure: () => kernels("sum") },
  product: { title: "Matrix products", measure: () => kernels("product") },
  "two-threads": { title: "Two threads", measure: twoThreads },
  scaling: { title: "Ten times the work", measure: scaling },
  memory: { title: "10 million samples, against 1 million", measure: memoryBySamples },
  steps: { title: "10,000 steps, against 1,000", measure: memoryBySteps },
  demo: { title: "`demo`, against an empty script", measure: startUp },
};

/** Single calls of the models' kernels, for tuning them. */
export const KERNEL_SECTIONS: Readonly<Record<string, Section>> = {
  "mixture-kernel": { title: "One call of a mixture", measure: () => kernels("mixture") },
  "network-kernel": { title: "One call of a network", measure: () => kernels("networks") },
};
