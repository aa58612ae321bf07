// A whole run against its peers: first the outputs, then the time.
import type { Sampler } from "../../mod.ts";
import { type PeerRun, QUICK, SAME, SEED } from "./draws.ts";
import { type Outcome, speedUps } from "./race.ts";

const TOLERANCE = 2e-3;

/** Rounding can tip a sample that starts on the border between two modes into the other one. */
const STRAY_SHARE = 0.002;

/** Throws unless nearly all of the samples agree in every value. */
export function checkAgreement(ours: ArrayLike<number>, theirs: ArrayLike<number>, rows: number, what: string): void {
  const strays = new Set<number>();
  for (let i = 0; i < ours.length; i++) {
    if (!(Math.abs(ours[i] - theirs[i]) <= TOLERANCE)) strays.add(Math.floor(i / (ours.length / rows)));
  }
  if (ours.length === theirs.length && strays.size <= STRAY_SHARE * rows) return;
  throw new Error(`${what}: ${strays.size} of ${rows} samples differ from halfstep's by more than ${TOLERANCE}.`);
}

/** A count of samples in words. */
export function samplesOf(samples: number): string {
  return samples === 1 ? "1 sample" : `${samples.toLocaleString("en-US")} samples`;
}

/** Checks each peer on halfstep's noise, and then races them, each with its own. halfstep's side is `sample`. */
export async function contest(
  work: string,
  sampler: Sampler,
  samples: number,
  peers: Record<string, PeerRun>,
): Promise<Outcome> {
  const name = `${work}, ${samplesOf(samples)}`;
  const ours = () => sampler.sample({ samples, seed: SEED, backend: "wasm" });
  const { data } = await ours();
  for (const [peer, run] of Object.entries(peers)) checkAgreement(data, await run(SAME), samples, `${name}, ${peer}`);
  const acts = Object.entries(peers).map(([peer, run]) => [peer, () => run(QUICK)]);
  return speedUps(name, ours, Object.fromEntries(acts));
}
