import { gaussianMixture, type RunEvent, type RunOptions, type Sampler, sigmas } from "../../mod.ts";
import { geometric } from "../support/samplers.ts";
import { gaussianFlow } from "../support/truth.ts";

export const GAUSSIAN = gaussianMixture({ means: [[0.7]], stds: 0.6 });
export const CORNERS = gaussianMixture({ means: [[-2, 0, 1], [2, 0, 0], [0, 2, -1], [1, -2, 0]], stds: 0.2 });

/** Levels in a constant ratio. */
export function geometricGrid(from: number, to: number, steps: number) {
  return sigmas({ values: geometric(from, to, steps) });
}

/** Starts spread over [-2, 2], and where the exact flow of `GAUSSIAN` carries them. */
export function exactPaths(from: number, to: number, samples: number) {
  const start = Array.from({ length: samples }, (_, i) => 4 * (i + 0.5) / samples - 2);
  return { start, end: start.map((x) => gaussianFlow(x, from, to, 0.7, 0.6)) };
}

export async function eventsOf<Type extends RunEvent["type"]>(sampler: Sampler, type: Type, options: RunOptions) {
  const events: RunEvent[] = [];
  for await (const event of sampler.stream(options)) events.push(event);
  return events.filter((event): event is Extract<RunEvent, { type: Type }> => event.type === type);
}
