import type { Command } from "commander";
import { parseSpec } from "../../../core/spec.ts";
import { pipeline } from "../../../compose/pipeline.ts";
import { dpmSolver } from "../../../plugins/predictor/dpm_solver.ts";
import { karras } from "../../../plugins/scheduler/karras.ts";
import { digits } from "../../digits.ts";
import { deliver } from "../deliver.ts";
import { FLAGS, type SharedFlags } from "../flags.ts";
import { interruptible } from "../interrupt.ts";

const SPEC = `{
  "score": { "type": "digits" },
  "scheduler": { "type": "karras", "steps": 20, "sigmaMin": 0.01 },
  "predictor": { "type": "dpm-solver", "order": 2 },
  "conditioning": { "label": { "cycle": [0, 1, 2, 3, 4, 5, 6, 7, 8, 9] } }
}`;

/** Adds `halfstep demo`. */
export function register(program: Command): void {
  program.command("demo")
    .description("draw a grid of digits with the embedded model, and print the spec that drew them")
    .addOption(FLAGS.samples().default(60))
    .addOption(FLAGS.seed())
    .addOption(FLAGS.backend())
    .addOption(FLAGS.out().default("digits.png"))
    .action(({ samples, seed, backend, out }: SharedFlags) =>
      interruptible(async (signal) => {
        // `fromSpec` would load every other plugin too.
        const sampler = pipeline(parseSpec(JSON.parse(SPEC), [digits, karras, dpmSolver]));
        await deliver(sampler.stream({ samples, seed, backend, signal }), { out, columns: 10 });
        console.error(
          `Save this spec, edit it, and run: halfstep sample SPEC --samples ${samples} --columns 10 --out FILE.png`,
        );
        console.log(SPEC);
      })
    );
}
