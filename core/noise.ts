/**
 * Noise as a pure function of (seed, purpose, step, sample, coordinate), from Threefry-2x32 with 20 rounds (Salmon,
 * Moraes, Dror and Shaw, 2011). Seed, purpose and step make the key; the counter is (sample, coordinate pair). Stored
 * seeds depend on every constant here.
 */

/** Two unsigned 32-bit words. */
export type Key = readonly [number, number];

/** The rotation of each round, repeating after eight. */
export const ROTATIONS: readonly number[] = [13, 15, 26, 6, 17, 29, 16, 24];

/** Threefry's key-schedule parity constant. */
export const PARITY = 0x1bd11bda;

/** Encrypts the counter (c0, c1) under a key. */
export function threefry(key: Key, c0: number, c1: number): Key {
  // The three words of the key schedule take turns.
  let k0 = key[0] | 0, k1 = key[1] | 0, k2 = k0 ^ k1 ^ PARITY;
  let a = (c0 + k0) | 0;
  let b = (c1 + k1) | 0;
  for (let group = 1; group <= 5; group++) {
    for (let round = 0; round < 4; round++) {
      const turn = ROTATIONS[(group & 1 ? 0 : 4) + round];
      a = (a + b) | 0;
      b = ((b << turn) | (b >>> (32 - turn))) ^ a;
    }
    a = (a + k1) | 0;
    b = (b + k2 + group) | 0;
    const spent = k0;
    k0 = k1, k1 = k2, k2 = spent;
  }
  return [a >>> 0, b >>> 0];
}

/** FNV-1a over UTF-16 code units. */
function hash(text: string): number {
  let state = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) state = Math.imul(state ^ text.charCodeAt(i), 0x01000193);
  return state >>> 0;
}

function words(integer: number): Key {
  return [integer >>> 0, Math.floor(integer / 2 ** 32)];
}

/** The key of one draw. `phase` keeps apart callers that count steps from 0 again, such as each window's corrector. */
export function noiseKey(seed: number, purpose: string, phase: number, step: number): Key {
  return threefry(threefry(words(seed), hash(purpose), phase), ...words(step));
}

/** A word as a number strictly between 0 and 1. */
export function toUniform(word: number): number {
  return (word + 0.5) / 2 ** 32;
}

/**
 * Box-Muller: two words as the Gaussians of coordinates 2j and 2j + 1. The radius's uniform is rounded to f32 so that
 * every back end starts from the same number; the largest magnitude is 6.66.
 */
export function toGaussians([first, second]: Key): readonly [number, number] {
  const radius = Math.sqrt(-2 * Math.log(Math.fround(Math.fround(first >>> 1) + 0.5) / 2 ** 31));
  const angle = 2 * Math.PI * (second >>> 8) / 2 ** 24;
  return [radius * Math.cos(angle), radius * Math.sin(angle)];
}

/** Fills `out[i]` with the uniform of sample `first + i`: the first word of the counter (sample, 0). */
export function fillUniform(out: Float64Array, key: Key, first: number): void {
  for (let i = 0; i < out.length; i++) out[i] = toUniform(threefry(key, first + i, 0)[0]);
}
