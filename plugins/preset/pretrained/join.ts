/** One encoder from several, and the arithmetic that families join their answers with. */
import {
  definePlugin,
  type Encoding,
  type Numbers,
  type PromptEncoder,
  sizeOf,
  type StageContext,
} from "../../../plugin.ts";
import type { Shaped } from "../../onnx/tensors.ts";
import type { PublishedModel } from "./family.ts";

/** Zeros of a shape. */
export function zeros(shape: readonly number[]): Shaped<Float32Array> {
  return { data: new Float32Array(sizeOf(shape)), shape };
}

/** Text encoders' answers with each token's features side by side, and zeros after them up to `width`. */
export function sideBySide(answers: readonly Numbers[], width?: number): Shaped<Float32Array> {
  const parts = answers as readonly Shaped<Float32Array>[];
  const widths = parts.map(({ shape }) => shape.at(-1)!);
  const total = width ?? widths.reduce((a, b) => a + b);
  const joined = zeros([...parts[0].shape.slice(0, -1), total]);
  for (let row = 0; row * total < joined.data.length; row++) {
    parts.reduce((at, { data }, i) => {
      joined.data.set(data.subarray(row * widths[i], (row + 1) * widths[i]), at);
      return at + widths[i];
    }, row * total);
  }
  return joined;
}

/** See {@link PublishedModel}. */
export const join: PublishedModel["join"] = (encoders, combine, { zeroBlank } = {}) =>
  definePlugin({
    role: "encoder",
    type: "joined",
    summary: "Several encoders as one",
    create: () => ({
      async load(files): Promise<PromptEncoder> {
        const loaded = await Promise.all(encoders.map(async (encoder) => await encoder.load(files)));
        let last: readonly Encoding[] | undefined;
        const answers = async (text: string, context: StageContext): Promise<readonly Encoding[]> => {
          const all = [];
          for (const encoder of loaded) {
            context.signal.throwIfAborted();
            all.push(await encoder.encode(text, context));
          }
          return last = all;
        };
        const zeroed = (encoding: Encoding): Encoding =>
          Object.fromEntries(Object.entries(encoding).map(([name, value]) => [name, zeros((value as Shaped).shape)]));
        return {
          encode: async (text, context) => combine(await answers(text, context), context),
          // Every text gives the same shapes, so the prompt's answers tell them.
          ...zeroBlank &&
            { blank: async (context) => combine((last ?? await answers("", context)).map(zeroed), context) },
          close: async () => void await Promise.all(loaded.map((encoder) => encoder.close?.())),
        };
      },
    }),
  })();
