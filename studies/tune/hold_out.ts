/** Parts a run's prompts and conditioning into those that are fitted to and those that check the fit. */
import { type Conditioning, entryShapes, flattenNumbers } from "../../core/conditioning.ts";
import { sizeOf } from "../../core/limits.ts";
import type { RunOptions } from "../../core/run/request.ts";
import type { Study } from "../study.ts";

type Inputs = Pick<RunOptions, "prompt" | "negativePrompt" | "conditioning">;

/** One entry in this many is held out. */
const SHARE = 4;

/** The inputs to fit to, and those to check on. A single prompt or value has to serve both. */
export function holdOut({ sampler, view }: Study, given: Inputs): [Inputs, Inputs] {
  const inputs = view.model.inputs ?? {};
  const conditioning = { ...sampler.spec.conditioning as Conditioning | undefined, ...given.conditioning };
  const shapes = entryShapes(conditioning, inputs);
  const tables = Object.entries(conditioning).filter(([name]) => inputs[name]).map(([name, value]) => {
    const shape = shapes[name] ?? [inputs[name].size];
    const values = flattenNumbers((value as { cycle?: unknown }).cycle ?? value, `conditioning.${name}`);
    return { name, shape, values, entries: values.length / sizeOf(shape) };
  }).filter(({ entries }) => entries > 1);
  const lists = [given.prompt, given.negativePrompt].map((texts) => Array.isArray(texts) ? texts.length : 1);
  const length = Math.max(...lists, ...tables.map(({ entries }) => entries));
  if (length === 1) return [given, given];

  const part = (held: boolean): Inputs => {
    const kept = Array.from({ length }, (_, i) => i).filter((i) => ((length - 1 - i) % SHARE === 0) === held);
    const texts = (list: Inputs["prompt"]): Inputs["prompt"] =>
      Array.isArray(list) ? kept.map((i) => list[i % list.length]) : list;
    const cycles = tables.map(({ name, shape, values, entries }) => {
      const size = sizeOf(shape);
      const data = new Float64Array(kept.length * size);
      kept.forEach((i, row) => data.set(values.subarray(i % entries * size, (i % entries + 1) * size), row * size));
      return [name, { cycle: { data, shape: [kept.length, ...shape] } }];
    });
    return {
      prompt: texts(given.prompt),
      negativePrompt: texts(given.negativePrompt),
      conditioning: { ...given.conditioning, ...Object.fromEntries(cycles) },
    };
  };
  return [part(false), part(true)];
}
