// The paper's predictor and corrector on two Gaussian blobs, whose weights and width it should recover.
import { gaussianMixture, karras, ou, pipeline, randomizedMidpoint, ulmc } from "@halfstep/diffusion";

const sampler = pipeline({
  process: ou(),
  score: gaussianMixture({ means: [[-2, 0], [2, 0]], stds: 0.5, weights: [1, 3] }),
  scheduler: karras({ steps: 40, window: 8 }),
  predictor: randomizedMidpoint(),
  corrector: ulmc(),
});
const { data, report } = await sampler.sample({ samples: 10_000, seed: 1 });

let [right, squares] = [0, 0];
for (let i = 0; i < data.length; i += 2) {
  if (data[i] > 0) right += 1 / report.samples;
  squares += data[i + 1] ** 2 / report.samples;
}
const width = Math.sqrt(squares);
console.log(`${right.toFixed(3)} of the samples on the right, width ${width.toFixed(3)}, on ${report.backend}`);
if (Math.abs(right - 0.75) > 0.03 || Math.abs(width - 0.5) > 0.03) throw new Error("Expected 0.75 and 0.5");
