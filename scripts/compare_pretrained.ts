/**
 * Runs every call in a folder that scripts/python/make_pipelines.py wrote, and fails if a picture is not diffusers'.
 *
 *     deno task compare:pretrained FOLDER
 */
import { resolve } from "node:path";
import { messageOf } from "../plugin.ts";
import { casesIn, gapOf } from "../tests/support/pipelines.ts";

const TOLERANCE = 2e-3;

const folder = resolve(Deno.args[0]);
const gaps: number[] = [];
for (const call of casesIn(folder)) {
  const gap = await gapOf(call, folder).catch((error) => (console.log(messageOf(error)), Infinity));
  if (!(gap <= TOLERANCE)) console.log(`Off by ${gap.toPrecision(2)}: ${JSON.stringify(call)}`);
  gaps.push(gap);
}
const matching = gaps.filter((gap) => gap <= TOLERANCE);
console.log(`${matching.length} of ${gaps.length} calls match, to ${Math.max(...matching).toPrecision(2)} at worst.`);
if (matching.length < gaps.length) Deno.exit(1);
