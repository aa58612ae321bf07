import { definePlugin, InputError } from "@halfstep/diffusion/plugin";
import * as z from "zod";

const WORDS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"];

/** An encoder for the built-in digits: the prompt names the digit. */
export const digitWords = definePlugin({
  role: "encoder",
  type: "digit-words",
  summary: "Finds a digit's name in the prompt",
  create: () => ({
    load: () => ({
      encode(text) {
        const label = WORDS.findIndex((word) => text.toLowerCase().includes(word));
        if (label < 0) throw new InputError(`The prompt must name a digit: ${WORDS.join(", ")}.`);
        return { label };
      },
    }),
  }),
});

/** A codec whose latents are the picture at half its width and height. */
export const doubled = definePlugin({
  role: "codec",
  type: "doubled",
  summary: "Repeats each value of the last two axes",
  create: () => ({
    load: () => ({
      dataShape: (shape) => shape.map((length, axis) => axis < shape.length - 2 ? length : 2 * length),
      decode(latent, { shape }) {
        const width = shape.at(-1)!;
        const source = (i: number): number => (Math.floor(i / width) >> 1) * width / 2 + (i % width >> 1);
        return Array.from({ length: 4 * latent.length }, (_, i) => latent[source(i)]);
      },
      encode(data, { shape }) {
        const width = shape.at(-1)!;
        return data.filter((_, i) => i % 2 === 0 && Math.floor(i / width) % 2 === 0);
      },
    }),
  }),
});

/** A guider whose scale fades to 1 over the run. */
export const fading = definePlugin({
  role: "guider",
  type: "fading",
  summary: "Guides less at each step",
  options: z.strictObject({ power: z.number().positive().default(1) }),
  create: ({ power }) => ({
    bind: (ops) => ({ conditional, negative, scale, query }) => {
      const push = (level: number): number => {
        const { index, count } = ops.stepAt(level);
        return (scale - 1) * (1 - index / count) ** power;
      };
      return ops.sum([1, conditional], [ops.perRow(query.levels, push), ops.sum([1, conditional], [-1, negative])]);
    },
  }),
});
