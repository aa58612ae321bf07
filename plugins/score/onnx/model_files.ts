import { describe, type Files, type FileSource, InputError, readSource, suggest } from "../../../plugin.ts";
import { cutOff } from "../../../formats/fault.ts";
import { refuseImpostor } from "../../../formats/sniff.ts";
import { externalFiles } from "./external_data.ts";
import type { ModelFiles } from "./runtime.ts";

/** The file at `path`, relative to the model. */
function beside(model: FileSource, path: string): FileSource {
  if (typeof model === "string") return model.replace(/[^\\/]*$/, () => path);
  if (model instanceof URL) return new URL(path.split(/[\\/]/).map(encodeURIComponent).join("/"), model);
  throw new InputError(
    `The model keeps weights in ${describe(path)}. Give "model" as a path or URL, or that file in "externalData".`,
  );
}

/** Reads a model and the files that hold its weights, and refuses any that is cut off or is something else. */
export async function readModelFiles(
  { model, externalData = {} }: { model: FileSource; externalData?: Readonly<Record<string, FileSource>> },
  files: Files,
): Promise<ModelFiles> {
  const { bytes, name } = await readSource(model, files, "model");
  const needed = externalFiles(bytes, name);
  const given = new Map(Object.entries(externalData));
  const unknown = [...given.keys()].find((path) => !needed.has(path));
  if (unknown !== undefined) {
    throw new InputError(`"externalData" has ${describe(unknown)}. ${suggest(unknown, [...needed.keys()])}`);
  }
  const parts = [];
  for (const [path, size] of needed) {
    const part = await readSource(given.get(path) ?? beside(model, path), files, `externalData.${path}`);
    refuseImpostor(part.bytes, part.name, "a model's weights");
    if (part.bytes.length < size) throw cutOff(part.name, "the model", size, part.bytes.length);
    parts.push({ path, data: part.bytes });
  }
  return { name, bytes, externalData: parts };
}
