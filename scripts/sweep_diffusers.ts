/**
 * Compares the `diffusers` preset with diffusers itself on random configs, and fails on a difference that
 * docs/diffusers.md does not list.
 *
 *     PYTHON=venv/bin/python deno task sweep:diffusers [COUNT] [SEED]
 *
 * scripts/python/diffusers_schedulers.py says what that Python needs.
 */
import { fileURLToPath } from "node:url";
import { DivergenceError, InputError } from "../mod.ts";
import { parseReferences, type Reference, rerun } from "../tests/diffusers/support.ts";

/** The largest gap that counts as rounding, as a share of the output's largest entry. */
const ROUNDING = 1e-3;

/** The differences that the manual lists, and how to tell each. */
const LISTED: Record<string, (reference: Reference, gap: number) => boolean> = {
  "diffusers takes a step at timestep -1": ({ times }) => times.includes(-1),
  "diffusers' ancestral KDPM2 loses its digits in a very long step": ({ config }) =>
    config._class_name === "KDPM2AncestralDiscreteScheduler" && config.beta_schedule === "squaredcos_cap_v2",
  "diffusers' third-order DEIS loses its digits between close sigmas": ({ config }, gap) =>
    config._class_name === "DEISMultistepScheduler" && config.solver_order === 3 && gap < 0.02,
};

function gapOf(actual: ArrayLike<number>, expected: readonly number[]): number {
  if (actual.length !== expected.length) return Infinity;
  return Math.max(...expected.map((value, i) => Math.abs(value - actual[i]))) /
    Math.max(1e-9, ...expected.map(Math.abs));
}

async function verdictOn(reference: Reference): Promise<string> {
  let ours;
  try {
    ours = await rerun(reference);
  } catch (error) {
    if (error instanceof InputError) {
      return `refused: ${error.message.replace(/^.*?: |-?\d[\d.e+-]*/g, "").slice(0, 70)}`;
    }
    if (error instanceof DivergenceError && reference.output.some((value) => Math.abs(value) > 1e6)) {
      return "listed: both blow up, and we say so";
    }
    console.error(JSON.stringify(reference.config), reference.steps, String(error));
    return "UNLISTED";
  }
  const [timeGap, gap] = [gapOf(ours.times, reference.times), gapOf(ours.output, reference.output)];
  if (timeGap < 1e-4 && gap < ROUNDING) return "match";
  if (timeGap < 1e-4 && gap < 30 * reference.rounding) return "rounding, magnified by the stand-in network";
  const listed = Object.keys(LISTED).find((name) => LISTED[name](reference, gap));
  if (listed) return `listed: ${listed}`;
  console.error(JSON.stringify({ ...reference, times: timeGap, output: gap }));
  return "UNLISTED";
}

const [count = "2000", seed = "1"] = Deno.args;
const { success, stdout } = await new Deno.Command(Deno.env.get("PYTHON") ?? "python3", {
  args: [fileURLToPath(new URL("./python/diffusers_schedulers.py", import.meta.url)), "random", count, seed],
  stderr: "inherit",
}).output();
if (!success) Deno.exit(1);

const tally: Record<string, number> = {};
for (const reference of parseReferences(new TextDecoder().decode(stdout))) {
  const verdict = await verdictOn(reference);
  tally[verdict] = (tally[verdict] ?? 0) + 1;
}
for (const [verdict, runs] of Object.entries(tally).sort(([, a], [, b]) => b - a)) {
  console.log(String(runs).padStart(6), verdict);
}
Deno.exit(tally.UNLISTED ? 1 : 0);
