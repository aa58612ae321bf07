/** From a run's prompts to its conditioning. */
import { type Conditioning, flattenNumbers, type Input, NEGATIVE, type Numbers, statedShape } from "../conditioning.ts";
import { InputError, PluginError } from "../errors.ts";
import { isRecord } from "../options.ts";
import type { Encoding, PromptEncoder, StageContext } from "../stages.ts";
import { describe } from "../suggest.ts";
import type { RunOptions } from "./request.ts";

/** Studies and servers come back to the same few prompts. */
const CACHED_PROMPTS = 16;

/** An encoder that remembers its last answers, with their warnings. An absent text is its `blank`. */
export type Encode = (text: string | undefined, context: StageContext) => Promise<Encoding>;

/** Puts a cache before an encoder. */
export function cachedEncoder(encoder: PromptEncoder): Encode {
  const cache = new Map<string, readonly [Encoding, string[]]>();
  return async (text, context) => {
    const key = JSON.stringify([text, context.shape]);
    const warnings: string[] = [];
    const own = { ...context, warn: (line: string) => void warnings.push(line) };
    const entry = cache.get(key) ??
      [await (text === undefined && encoder.blank ? encoder.blank(own) : encoder.encode(text ?? "", own)), warnings];
    if (!isRecord(entry[0])) {
      throw new PluginError(`The encoder must return an object of the model's inputs, received ${describe(entry[0])}`);
    }
    cache.delete(key);
    if (cache.set(key, entry).size > CACHED_PROMPTS) cache.delete(cache.keys().next().value!);
    entry[1].forEach(context.warn);
    return entry[0];
  };
}

/** The encodings of a run's samples, in order, as one value for each input. */
function stacked(encodings: readonly Encoding[], name: string): Numbers {
  if (encodings.length === 1) return encodings[0][name];
  const rows = encodings.map((encoding) => flattenNumbers(encoding[name], `conditioning.${name}`));
  const size = rows[0].length;
  if (rows.some((row) => row.length !== size)) {
    throw new InputError(`The prompts give "${name}" different lengths, so each needs a run of its own.`);
  }
  const data = new Float64Array(rows.length * size);
  rows.forEach((row, i) => data.set(row, i * size));
  return { data, shape: [rows.length, ...statedShape(encodings[0][name]) ?? [size]] } as Numbers;
}

/** The conditioning that a run's prompts stand for. A list of n gives sample i entry i mod n. */
export async function encodePrompts(
  encode: Encode,
  { prompt, negativePrompt, first = 0, samples }: RunOptions,
  inputs: Readonly<Record<string, Input>>,
  context: StageContext,
): Promise<Conditioning> {
  const conditioning: Record<string, Conditioning[string]> = {};
  const add = async (given: RunOptions["prompt"], prefix: string, only?: readonly string[]): Promise<void> => {
    const all = [given].flat();
    const few = samples !== undefined && samples < all.length;
    const encodings: Encoding[] = [];
    for (const text of few ? Array.from({ length: samples }, (_, i) => all[(first + i) % all.length]) : all) {
      encodings.push(await encode(text, context));
    }
    for (const name of Object.keys(encodings[0]).filter((name) => only?.includes(name) ?? true)) {
      conditioning[prefix + name] = few ? stacked(encodings, name) : { cycle: stacked(encodings, name) };
    }
  };
  if (prompt !== undefined) await add(prompt, "");
  const open = Object.keys(inputs).filter((name) => {
    const negative = inputs[NEGATIVE + name];
    if (!negative || negative.need === "unused") return false;
    return negativePrompt !== undefined || (name in conditioning && !negative.default);
  });
  if (open.length > 0) await add(negativePrompt, NEGATIVE, open);
  else if (negativePrompt !== undefined) context.warn('"negativePrompt" has no effect, as the run has no guidance.');
  return conditioning;
}
