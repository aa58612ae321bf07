// Each statistic is in standard errors, and good noise stays within LIMIT. Each is also shown to catch wrong noise.
import type { Kernels, Values } from "../../core/backend.ts";
import { erf } from "../../cpu/scalar.ts";
import { type Key, noiseKey, threefry, toGaussians } from "../../core/noise.ts";
import { assert } from "../support/assert.ts";
import { BUILDS, computed, withKernels } from "./support.ts";

const LIMIT = 4.5;

function draw(k: Kernels, rows: number, width: number, key: Key, first = 0): Values {
  return computed(k, rows, width, (out) => k.noise(out, key, first));
}

/** The worst misfit among the counts in bins of each sign, out to the tail past 4.5. */
function tailMisfit(z: Values): number {
  const edges = [0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, Infinity];
  const counts = new Float64Array(20);
  for (let i = 0; i < z.length; i++) counts[(z[i] < 0 ? 10 : 0) + Math.min(9, Math.floor(2 * Math.abs(z[i])))]++;
  return Math.max(...counts.map((count, bin) => {
    const p = (erf(edges[bin % 10 + 1] * Math.SQRT1_2) - erf(edges[bin % 10] * Math.SQRT1_2)) / 2;
    return Math.abs(count - z.length * p) / Math.sqrt(z.length * p * (1 - p));
  }));
}

/** The worst correlation between the values, or the squares, of one series and those of the other. */
function dependence(a: Values, b: Values): number {
  const totals = new Float64Array(4);
  for (let i = 0; i < a.length; i++) {
    const [u, v] = [(a[i] * a[i] - 1) * Math.SQRT1_2, (b[i] * b[i] - 1) * Math.SQRT1_2];
    totals[0] += a[i] * b[i];
    totals[1] += u * v;
    totals[2] += a[i] * v;
    totals[3] += u * b[i];
  }
  return Math.max(...totals.map(Math.abs)) / Math.sqrt(a.length);
}

/** The counter (c0, c1) that Threefry maps to `words` under `key`: its rounds, run backwards. */
function decrypt(key: Key, words: Key): Key {
  const schedule = [key[0], key[1], key[0] ^ key[1] ^ 0x1bd11bda];
  let [a, b] = words;
  for (let group = 5; group >= 1; group--) {
    a = (a - schedule[group % 3]) | 0;
    b = (b - schedule[(group + 1) % 3] - group) | 0;
    for (const turn of group % 2 ? [6, 26, 15, 13] : [24, 16, 29, 17]) {
      b = ((b ^ a) >>> turn) | ((b ^ a) << (32 - turn));
      a = (a - b) | 0;
    }
  }
  return [(a - key[0]) >>> 0, (b - key[1]) >>> 0];
}

for (const backend of BUILDS) {
  Deno.test(`${backend.arithmetic}: noise has Gaussian tails, and wrong tails are caught`, () =>
    withKernels(backend, (k) => {
      const z = draw(k, 2 ** 21, 5, noiseKey(1, "step", 0, 0));
      assert(tailMisfit(z) < LIMIT, `misfit ${tailMisfit(z)}`);
      const wrong: Record<string, (value: number) => number> = {
        "cut off at 4.4": (value) => Math.max(-4.4, Math.min(4.4, value)),
        "half a per cent too wide": (value) => 1.005 * value,
        "shifted by 0.005": (value) => value + 0.005,
      };
      for (const [name, spoil] of Object.entries(wrong)) {
        const spoiled = z.slice();
        for (let i = 0; i < z.length; i++) spoiled[i] = spoil(z[i]);
        assert(tailMisfit(spoiled) > LIMIT, `${name}: misfit ${tailMisfit(spoiled)}`);
      }
    }));

  Deno.test(`${backend.arithmetic}: neighbours are independent, and dependent ones are caught`, () =>
    withKernels(backend, (k) => {
      const [rows, width] = [2 ** 16, 6];
      const at = (seed: number, purpose: string, phase: number, step: number, first = 0): Values =>
        draw(k, rows, width, noiseKey(seed, purpose, phase, step), first);
      const z = at(7, "step", 0, 3);
      const neighbours: Record<string, Values> = {
        "next sample": at(7, "step", 0, 3, 1),
        "sample four on, in the same lane": at(7, "step", 0, 3, 4),
        "next step": at(7, "step", 0, 4),
        "next step of the next sample": at(7, "step", 0, 4, 1),
        "next phase": at(7, "step", 1, 3),
        "next seed": at(8, "step", 0, 3),
        "next seed, one step back": at(8, "step", 0, 2),
        "other purpose": at(7, "steq", 0, 3),
        "next coordinate": z.map((_, i) => z[(i + 1) % z.length]),
        "next pair of coordinates": z.map((_, i) => z[(i + 2) % z.length]),
      };
      for (const [name, other] of Object.entries(neighbours)) {
        assert(dependence(z, other) < LIMIT, `${name}: ${dependence(z, other)}`);
      }
      const other = neighbours["next step"];
      const wrong: Record<string, Values> = {
        "a 2% leak": other.map((value, i) => Math.sqrt(1 - 0.02 ** 2) * value + 0.02 * z[i]),
        "fresh signs on the same magnitudes": other.map((value, i) => Math.sign(value) * Math.abs(z[i])),
        "a key that ignores the step": at(7, "step", 0, 3),
      };
      for (const [name, spoiled] of Object.entries(wrong)) assert(dependence(z, spoiled) > LIMIT, name);
    }));

  Deno.test(`${backend.arithmetic}: Gaussians are within 2e-6 of f64, out to the extreme words`, () =>
    withKernels(backend, (k) => {
      const key = noiseKey(2, "step", 0, 0);
      const worst = (z: Values, first: number, pairs: number, from = 0): number => {
        let error = 0;
        for (let i = from; i < z.length / 2; i++) {
          const [cosine, sine] = toGaussians(threefry(key, first + Math.floor(i / pairs), i % pairs));
          error = Math.max(error, Math.abs(z[2 * i] - cosine), Math.abs(z[2 * i + 1] - sine));
        }
        return error;
      };
      const bulk = worst(draw(k, 2 ** 17, 4, key), 0, 2);
      assert(bulk < 2e-6, `error ${bulk}`);
      // No sample of practical size holds these words, so search backwards for a counter with a small coordinate.
      for (const word of [0, 2, 0xfffffe00, 0xffffffff]) {
        let second = 0;
        while (decrypt(key, [word, second])[1] >= 2 ** 17) second += 4099;
        const [sample, pair] = decrypt(key, [word, second]);
        assert(threefry(key, sample, pair)[0] === word);
        const error = worst(draw(k, 1, 2 * pair + 2, key, sample), sample, pair + 1, pair);
        assert(error < 2e-6, `word ${word}: error ${error}`);
      }
    }));
}
