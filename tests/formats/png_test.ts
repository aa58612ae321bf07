import { InputError } from "../../core/errors.ts";
import { decodePng, encodePng } from "../../formats/png.ts";
import { assertEquals, assertThrows } from "../support/assert.ts";
import { assertRefused, hex, pngFile, pngOfLines } from "./builders.ts";

/** Each colour type with its samples per pixel and its depths. */
const KINDS = [[0, 1, [1, 2, 4, 8, 16]], [2, 3, [8, 16]], [3, 1, [1, 2, 4, 8]], [4, 2, [8, 16]], [6, 4, [
  8,
  16,
]]] as const;
const PALETTE = Uint8Array.from({ length: 768 }, (_, at) => 37 * at + 11);

Deno.test("every colour type and depth, plain and interlaced, at sizes that leave passes empty", () => {
  for (const [colourType, samples, depths] of KINDS) {
    for (const depth of depths) {
      const stored = (x: number, y: number) =>
        Array.from({ length: samples }, (_, s) => Math.imul(x * x + 31 * y + 977 * s + 1, 0x9e3779b1) >>> (32 - depth));
      const shown = (x: number, y: number, c: number) =>
        colourType === 3 ? PALETTE[3 * stored(x, y)[0] + c] / 255 : stored(x, y)[c] / (2 ** depth - 1);
      for (const [width, height] of [[1, 1], [3, 2], [13, 11]]) {
        const shape = [colourType === 3 ? 3 : samples, height, width];
        const data = new Float32Array(shape[0] * height * width)
          .map((_, at) => shown(at % width, Math.floor(at / width) % height, Math.floor(at / width / height)));
        for (const interlaced of [false, true]) {
          const extra: [string, Uint8Array][] = colourType === 3 ? [["PLTE", PALETTE]] : [["tEXt", hex("610062")]];
          const file = pngFile({ width, height, depth, colourType, interlaced, extra }, stored);
          assertEquals(decodePng(file, "f"), { data, shape }, `type ${colourType}, depth ${depth}, width ${width}`);
        }
      }
    }
  }
});

Deno.test("a transparent colour or palette entry becomes alpha", () => {
  const plan = { width: 2, height: 1, depth: 8 };
  const keyed = pngFile({ ...plan, colourType: 2, extra: [["tRNS", hex("00ff00000000")]] }, (x) => [255, 0, 255 * x]);
  assertEquals([...decodePng(keyed, "f").data], [1, 1, 0, 0, 0, 1, 0, 1]);
  const extra: [string, Uint8Array][] = [["PLTE", hex("ff0000ff00ff")], ["tRNS", hex("00")]];
  assertEquals(decodePng(pngFile({ ...plan, colourType: 3, extra }, (x) => [x]), "f"), decodePng(keyed, "f"));
});

Deno.test("a header that does not fit the data is refused", () => {
  const grey = { width: 2, height: 1, depth: 8, colourType: 0 };
  assertRefused(decodePng, pngOfLines({ ...grey, width: 1e9, height: 1e9 }, hex("00")), "1000000000 by");
  assertRefused(decodePng, pngOfLines({ ...grey, width: 4096, height: 4096 }, hex("00")), "cut off");
  assertRefused(decodePng, pngOfLines(grey, hex("0001")), "cut off");
  assertRefused(decodePng, pngOfLines(grey, new Uint8Array(1e6)), "exceeds");
  assertRefused(decodePng, pngOfLines(grey, hex("050102")), "filter 5");
  assertRefused(decodePng, pngOfLines({ ...grey, depth: 3 }, hex("0001")), "IHDR");
  assertRefused(
    decodePng,
    pngOfLines({ ...grey, colourType: 3, extra: [["PLTE", hex("000000")]] }, hex("000001")),
    "PLTE",
  );
  const flipped = pngOfLines(grey, hex("000102"));
  flipped[flipped.length - 20] ^= 1;
  assertRefused(decodePng, flipped, "checksum");
});

Deno.test("what is written is read back", () => {
  const image = { width: 2, height: 1, channels: 2, data: Uint8Array.of(0, 255, 51, 0) };
  assertEquals(decodePng(encodePng(image), "f"), { data: Float32Array.of(0, 0.2, 1, 0), shape: [2, 1, 2] });
  assertThrows(() => encodePng({ ...image, width: 3 }), InputError, "4 bytes");
});
