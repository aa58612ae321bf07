// Draws the digits 0 to 9 with the embedded model, and prints them.
import { pipeline } from "@halfstep/diffusion";
import { digits } from "@halfstep/diffusion/digits";

const labels = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
const sampler = pipeline({ score: digits() });
const { data, report } = await sampler.sample({ samples: labels.length, seed: 1, conditioning: { label: labels } });

const SHADES = " .:+#@";
const shade = (value: number): string => SHADES[Math.round((Math.max(-1, Math.min(1, value)) + 1) * 2.5)];
for (let line = 0; line < 8; line++) {
  const starts = labels.map((_, sample) => 64 * sample + 8 * line);
  console.log(starts.map((start) => Array.from(data.subarray(start, start + 8), shade).join("")).join("  "));
}
console.log(`${report.evaluations} evaluations per sample on ${report.backend}, in ${report.seconds.toFixed(3)} s`);
