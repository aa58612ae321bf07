import { existsSync } from "node:fs";
import type { Command } from "commander";
import { FLAGS, realNumber, type SharedFlags, wholeNumber } from "../flags.ts";
import { runSampler } from "../run_sampler.ts";

interface GenerateFlags extends SharedFlags {
  readonly steps?: number;
  readonly guidance?: number;
  readonly width?: number;
  readonly height?: number;
  readonly revision?: string;
  readonly variant?: string;
  readonly tinyDecoder?: string;
  readonly predictor?: string;
}

/** A picture takes too long to make for it to be dropped, or to replace an earlier one unasked. */
function freeName(): string {
  for (let count = 1;; count++) {
    const name = count === 1 ? "picture.png" : `picture-${count}.png`;
    if (!existsSync(name)) return name;
  }
}

function generate(model: string, flags: GenerateFlags): Promise<void> {
  const { steps, guidance, width, height, revision, variant, tinyDecoder, predictor, out = freeName() } = flags;
  const task = flags.image === undefined ? undefined : flags.mask === undefined ? "image-to-image" : "inpainting";
  const preset = { type: "pretrained", model, revision, variant, task, steps, guidance, width, height, tinyDecoder };
  return runSampler({ preset, predictor: predictor === undefined ? undefined : { type: predictor } }, {
    ...flags,
    out,
  });
}

/** Adds `halfstep generate`. */
export function register(program: Command): void {
  program.command("generate")
    .description("make a picture with a published model, as diffusers would")
    .argument("<MODEL>", "a folder, or a name on the hub such as stabilityai/sd-turbo")
    .addOption(FLAGS.prompt())
    .addOption(FLAGS.negativePrompt())
    .option("--steps <N>", "the steps; the model's own number if left out", wholeNumber(1))
    .option("--guidance <G>", "the guidance scale, as diffusers means it for this model", realNumber())
    .option("--width <W>", "pixels across", wholeNumber(1))
    .option("--height <H>", "pixels down", wholeNumber(1))
    .addOption(FLAGS.seed())
    .addOption(FLAGS.samples())
    .addOption(FLAGS.image())
    .addOption(FLAGS.strength("the share of the steps that an edit runs; as in diffusers if left out"))
    .addOption(FLAGS.mask())
    .option("--predictor <TYPE>", "a solver in place of the model's own; halfstep plugins predictor lists them")
    .option("--revision <NAME>", "a branch, tag or commit on the hub; main if left out")
    .option("--variant <NAME>", "which weights to take, such as fp16")
    .option("--tiny-decoder <MODEL>", "a fast decoder, such as madebyollin/taesd, in place of the model's own")
    .addOption(FLAGS.batch())
    .addOption(FLAGS.backend())
    .addOption(FLAGS.plugin())
    .option("--out <FILE>", "a .png or .npy file to write; a new picture.png if left out")
    .addOption(FLAGS.columns())
    .addOption(FLAGS.json())
    .action(generate);
}
