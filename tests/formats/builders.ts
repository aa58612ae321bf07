// Files built from the formats' specifications, sharing no code with the decoders.
import { Buffer } from "node:buffer";
import { crc32, deflateSync } from "node:zlib";
import { InputError } from "../../core/errors.ts";
import { assertStringIncludes, assertThrows } from "../support/assert.ts";

export const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);
export const latin1 = (text: string): Uint8Array => Buffer.from(text, "latin1");
export const hex = (digits: string): Uint8Array => Buffer.from(digits, "hex");

/** The same text in each Unicode encoding that people save, with and without a byte-order mark. */
export function inEveryEncoding(text: string): Uint8Array[] {
  return [text, `\ufeff${text}`].flatMap((marked) => [
    utf8(marked),
    Buffer.from(marked, "utf16le"),
    Buffer.from(marked, "utf16le").swap16(),
  ]);
}

/** Decoding throws an `InputError` that names the file and says each of `causes`. */
export function assertRefused(
  decode: (bytes: Uint8Array, name: string) => unknown,
  file: Uint8Array | string,
  ...causes: string[]
): void {
  const bytes = typeof file === "string" ? utf8(file) : file;
  const { message } = assertThrows(() => decode(bytes, "my-file"), InputError, "my-file");
  for (const cause of causes) assertStringIncludes(message, cause);
}

export function npyFile(descr: string, shape: string, body: Uint8Array, { version = 1, fortran = false } = {}) {
  const header = utf8(`{'descr': ${descr}, 'fortran_order': ${fortran ? "True" : "False"}, 'shape': ${shape}, }\n`);
  const length = Buffer.alloc(version === 1 ? 2 : 4);
  length.writeUInt16LE(header.length);
  return Buffer.concat([latin1("\x93NUMPY"), Uint8Array.of(version, 0), length, header, body]);
}

export function safetensorsFile(header: object, body: Uint8Array): Uint8Array {
  const json = utf8(JSON.stringify(header));
  const length = Buffer.alloc(8);
  length.writeUInt32LE(json.length);
  return Buffer.concat([length, json, body]);
}

function pngOfChunks(chunks: [type: string, data: Uint8Array][]): Uint8Array {
  const framed = chunks.map(([type, data]) => {
    const chunk = Buffer.concat([Buffer.alloc(4), latin1(type), data, Buffer.alloc(4)]);
    chunk.writeUInt32BE(data.length);
    chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
    return chunk;
  });
  return Buffer.concat([latin1("\x89PNG\r\n\x1a\n"), ...framed]);
}

interface PngPlan {
  width: number;
  height: number;
  depth: number;
  colourType: number;
  interlaced?: boolean;
  extra?: [string, Uint8Array][];
}

/** A PNG around scan lines that are given as they are. The data is split over two chunks. */
export function pngOfLines(plan: PngPlan, lines: Uint8Array): Uint8Array {
  const header = Buffer.from([0, 0, 0, 0, 0, 0, 0, 0, plan.depth, plan.colourType, 0, 0, plan.interlaced ? 1 : 0]);
  header.writeUInt32BE(plan.width, 0);
  header.writeUInt32BE(plan.height, 4);
  const data = deflateSync(lines);
  return pngOfChunks([
    ["IHDR", header],
    ...plan.extra ?? [],
    ["IDAT", data.subarray(0, 3)],
    ["IDAT", data.subarray(3)],
    ["IEND", new Uint8Array(0)],
  ]);
}

/** The pass of each pixel in a block of 8 by 8. */
const ADAM7 = ["16462646", "77777777", "56565656", "77777777", "36463646", "77777777", "56565656", "77777777"];

/** A PNG whose samples come from `pixel`, with the five filters taking turns. */
export function pngFile(plan: PngPlan, pixel: (x: number, y: number) => number[]): Uint8Array {
  const step = Math.ceil(pixel(0, 0).length * plan.depth / 8);
  const lines: number[] = [];
  let turn = 0;
  for (const pass of plan.interlaced ? "1234567" : "0") {
    let above: number[] = [];
    for (let y = 0; y < plan.height; y++) {
      const xs = [...Array(plan.width).keys()].filter((x) => pass === "0" || ADAM7[y % 8][x % 8] === pass);
      if (xs.length === 0) continue;
      const bits = xs.flatMap((x) => pixel(x, y)).map((value) => value.toString(2).padStart(plan.depth, "0")).join("");
      const line = bits.match(/.{1,8}/g)!.map((byte) => parseInt(byte.padEnd(8, "0"), 2));
      const filter = turn++ % 5;
      const filtered = line.map((byte, i) => {
        const [a, b, c] = [line[i - step] ?? 0, above[i] ?? 0, above[i - step] ?? 0];
        const paeth = [a, b, c].sort((p, q) => Math.abs(a + b - c - p) - Math.abs(a + b - c - q))[0];
        return byte - [0, a, b, (a + b) >> 1, paeth][filter];
      });
      lines.push(filter, ...filtered);
      above = line;
    }
  }
  return pngOfLines(plan, Uint8Array.from(lines));
}
