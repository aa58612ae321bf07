import { definePlugin, type NoOptions, type PluginFactory } from "../../plugin.ts";

/** The 32-bit words of MT19937 (Matsumoto and Nishimura, 1998). */
function mersenneTwister(seed: number): () => number {
  const state = new Uint32Array(624);
  state[0] = seed;
  for (let i = 1; i < 624; i++) state[i] = Math.imul(1812433253, state[i - 1] ^ state[i - 1] >>> 30) + i;
  let at = 0;
  return () => {
    const next = (at + 1) % 624;
    const mixed = state[at] & 0x80000000 | state[next] & 0x7fffffff;
    let word = state[at] = state[(at + 397) % 624] ^ mixed >>> 1 ^ (mixed & 1) * 0x9908b0df;
    at = next;
    word ^= word >>> 11;
    word ^= word << 7 & 0x9d2c5680;
    word ^= word << 15 & 0xefc60000;
    return (word ^ word >>> 18) >>> 0;
  };
}

/** `torch.randn` for float32, on a generator of its own. Each call fills an array. */
function randn(seed: number): (out: Float32Array) => void {
  const word = mersenneTwister(seed);
  const single = (): number => (word() & 0xffffff) / 2 ** 24;
  const double = (): number => ((word() & 0x1fffff) * 2 ** 32 + word()) / 2 ** 53;
  const pair = (turn: number, tail: number): number[] =>
    [Math.cos, Math.sin].map((wave) => Math.sqrt(-2 * Math.log1p(-tail)) * wave(2 * Math.PI * turn));
  let spare: number[] = [];
  return (out) => {
    const { length } = out;
    // Short tensors are drawn in double precision, and half a pair is kept for the next call.
    if (length < 16) {
      return out.forEach((_, i) => out[i] = (spare = spare.length ? spare : pair(double(), double())).shift()!);
    }
    const fill = (from: number): void => out.subarray(from).forEach((_, i) => out[from + i] = single());
    const transform = (from: number): void => {
      for (let i = from; i < from + 8; i++) [out[i], out[i + 8]] = pair(out[i + 8], out[i]);
    };
    fill(0);
    for (let from = 0; from + 16 <= length; from += 16) transform(from);
    if (length % 16 === 0) return;
    fill(length - 16);
    transform(length - 16);
  };
}

/**
 * The Gaussians of PyTorch's CPU generator: sample i gets what `torch.randn` gives after `manual_seed(seed + i)`, of
 * which PyTorch reads the low 32 bits. Draws follow one another in the order that the run first asks for them, as they
 * do in diffusers. Choose it to repeat a picture that Python made. It is drawn on the host, and is slower than `counter`.
 */
export const torch: PluginFactory<"noise", NoOptions> = definePlugin({
  role: "noise",
  type: "torch",
  summary: "PyTorch's CPU generator, seeded with the seed plus the sample's index, in diffusers' order",
  create: () => ({
    bind(ops, { seed, first, samples, width }) {
      const places = new Map<string, number>();
      let [generators, drawn] = [[] as ReturnType<typeof randn>[], Infinity];
      return ({ purpose, phase, step }) => {
        const key = `${phase} ${step} ${purpose}`;
        const place = places.get(key) ?? places.size;
        places.set(key, place);
        // A draw that is asked for again is found by starting over, so none has to be kept.
        if (place < drawn) {
          [generators, drawn] = [Array.from({ length: samples }, (_, i) => randn(seed % 2 ** 32 + first + i)), 0];
        }
        const values = new Float32Array(samples * width);
        for (; drawn <= place; drawn++) {
          generators.forEach((fill, i) => fill(values.subarray(i * width, (i + 1) * width)));
        }
        return ops.upload(values, width);
      };
    },
  }),
});
