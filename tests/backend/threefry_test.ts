import { type Key, noiseKey, threefry, toGaussians } from "../../core/noise.ts";
import { assertAlmostEquals, assertEquals } from "../support/assert.ts";
import { BUILDS, withKernels } from "./support.ts";

/** Random123's known answers for Threefry-2x32 with 20 rounds. */
const KNOWN: { key: Key; counter: Key; words: Key }[] = [
  { key: [0, 0], counter: [0, 0], words: [0x6b200159, 0x99ba4efe] },
  { key: [0xffffffff, 0xffffffff], counter: [0xffffffff, 0xffffffff], words: [0x1cb996fc, 0xbb002be7] },
  { key: [0x13198a2e, 0x03707344], counter: [0x243f6a88, 0x85a308d3], words: [0xc4923a9c, 0x483df7a0] },
];

Deno.test("Threefry gives the published answers", () => {
  for (const { key, counter, words } of KNOWN) assertEquals(threefry(key, ...counter), words);
});

Deno.test("the SIMD Threefry gives the published answer that a kernel can address", async () => {
  for (const backend of BUILDS) {
    const out = new Float64Array(1);
    await withKernels(backend, (k) => k.uniform(out, KNOWN[0].key, 0));
    assertEquals(out[0] * 2 ** 32 - 0.5, KNOWN[0].words[0]);
  }
});

Deno.test("every part of an address changes the key, including the high words of seed and step", () => {
  const keys = [0, 1, 2 ** 32].flatMap((seed) =>
    ["start", "step"].flatMap((purpose) =>
      [0, 1].flatMap((phase) => [0, 1, 2 ** 32].map((step) => noiseKey(seed, purpose, phase, step).join()))
    )
  );
  assertEquals(new Set(keys).size, 36);
});

Deno.test("the extreme words give the largest Gaussian and zero", () => {
  assertAlmostEquals(toGaussians([0, 0])[0], Math.sqrt(64 * Math.LN2), 1e-12);
  assertEquals(Math.hypot(...toGaussians([0xffffffff, 0xffffffff])), 0);
});
