/** A model with a second, negative set of inputs. */
import {
  checkInput,
  describe,
  type Files,
  type Input,
  InputError,
  type Model,
  NEGATIVE,
  type Numbers,
  readSource,
  statedShape,
  suggest,
} from "../../../plugin.ts";
import { bindGuided } from "./evaluate.ts";
import type { Settings } from "./settings.ts";

/** The inputs of the negative half. One that a run leaves out is the same in both halves, but some must differ. */
async function negativeInputs(
  model: Model,
  { negative, active }: Settings,
  files: Files,
): Promise<Record<string, Input>> {
  const inputs = model.inputs ?? {};
  const names = Object.keys(inputs);
  if (names.length === 0) {
    throw new InputError('Guidance needs a "score" that takes conditioning, but this one takes none.');
  }
  const anyDefault = names.some((name) => inputs[name].default);
  const entries: [string, Input][] = [];
  for (const name of negative ? Object.keys(negative) : names) {
    if (!names.includes(name)) {
      throw new InputError(`"negative" has no input ${describe(name)}. ${suggest(name, names)}`);
    }
    const [given, input, field] = [negative?.[name], inputs[name], NEGATIVE + name];
    const file = typeof given === "string" && await readSource(given, files, field);
    const value = file ? await (await import("../../../formats/table.ts")).decodeArray(file.bytes, file.name) : given;
    const table = value === undefined ? input.default : checkInput(value, input, field);
    entries.push([field, {
      ...input,
      // The values of an input with free axes are of no use without their shape.
      default: value !== undefined && input.freeShape
        ? Object.assign(table!, { shape: statedShape(value as Numbers) })
        : table,
      need: !active ? "unused" : anyDefault ? "optional" : input.need,
    }]);
  }
  if (entries.length === 0) {
    throw new InputError(`"negative" must name one of the model's inputs: ${names.join(", ")}.`);
  }
  return Object.fromEntries(entries);
}

/** Loads the inner model, and returns it guided. */
export async function loadGuided(settings: Settings, files: Files): Promise<Model> {
  const { score, active, interval } = settings;
  const model = await score.load(files);
  const negative = await negativeInputs(model, settings, files).catch(async (error: unknown) => {
    await model.close?.();
    throw error;
  });
  const { least = 1, most = 1 } = model.rowCost ?? {};
  return {
    ...model,
    inputs: { ...model.inputs, ...negative },
    rowCost: { least: active && !interval ? 2 * least : least, most: active ? 2 * most : most },
    // The inner model splits the doubled call, and its bounds do not hold for the guided density.
    maxRows: undefined,
    radius: undefined,
    lipschitz: undefined,
    bind: (ops) => bindGuided(model, settings, ops),
  };
}
