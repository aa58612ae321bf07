/** The commands that turn a model which cannot be run into one that can. */
import { InputError } from "../../../plugin.ts";

/** The names of files that PyTorch wrote with `pickle`. */
export const PICKLE = /\.(bin|ckpt|pt|pth)$/i;

/** The names of files that hold a whole pipeline in the original Stable Diffusion layout. */
const SINGLE_FILE = /\.(ckpt|safetensors)$/i;

const shellWord = (text: string): string => /^[\w./@:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

/** The command that saves a model, or a single file of one, as a folder of safetensors. */
export function saveCommand(model: string): string {
  const load = SINGLE_FILE.test(model)
    ? "StableDiffusionPipeline.from_single_file"
    : "DiffusionPipeline.from_pretrained";
  return `python -c "import sys, diffusers; diffusers.${load}(sys.argv[1]).save_pretrained('converted')" ${
    shellWord(model)
  }`;
}

/** What to do about an architecture or a config value that is not built. */
export function exportAdvice(model: string, className?: string): string {
  // Optimum exports no unconditional pipeline.
  if (className === "UNet2DModel") return 'Export it with torch.onnx.export, and run that with the "onnx" score.';
  const command = `optimum-cli export onnx --model ${shellWord(model)} --task text-to-image exported`;
  return `Export the model to ONNX, and use that folder: ${command}`;
}

/** The error for the pickle `file` of `model`. */
export function pickleRefusal(file: string, model: string): InputError {
  return new InputError(
    `${file} is a pickle, which can run code and so is never opened. If you trust it, convert it to safetensors: ` +
      saveCommand(SINGLE_FILE.test(file) ? file : model),
  );
}

/** Refuses a model that is given as one file of weights, where a folder or a name on the hub belongs. */
export function refuseSingleFile(model: string): void {
  if (!PICKLE.test(model) && !SINGLE_FILE.test(model)) return;
  if (PICKLE.test(model)) throw pickleRefusal(model, model.replace(/(^|[\\/])[^\\/]*$/, "") || ".");
  throw new InputError(
    `${model} is one file, and a model is a folder with a config for each network. Name its folder, or convert it ` +
      `(with StableDiffusionXLPipeline for SDXL): ${saveCommand(model)}`,
  );
}
