// fast-png's decoder is not used: it scrambles interlaced images of fewer than 8 bits, inflates without a bound, and
// turns a short last line into black pixels.
import { Unzlib } from "fflate";
import { isHalfstepError, messageOf } from "../../core/errors.ts";
import { unreadable } from "../fault.ts";
import type { PngParts } from "./chunks.ts";

/** The first pixel and the spacing of each pass: left, top, across, down. */
const ADAM7 = [[0, 0, 8, 8], [4, 0, 8, 8], [0, 4, 4, 8], [2, 0, 4, 4], [0, 2, 2, 4], [1, 0, 2, 2], [0, 1, 1, 2]];
/** Deflate cannot expand its input more than this many times. */
const MAX_EXPANSION = 1032;
const INFLATE_STEP = 8192;

/** The stored samples of an image as whole numbers, one plane after another. */
export function readSamples(parts: PngParts, name: string): Uint16Array {
  const { width, height, depth, samples } = parts;
  const passes = (parts.interlaced ? ADAM7 : [[0, 0, 1, 1]]).map(([left, top, across, down]) => {
    const columns = Math.ceil((width - left) / across);
    const rows = columns > 0 ? Math.ceil((height - top) / down) : 0;
    return { left, top, across, down, columns, rows, lineBytes: Math.ceil(columns * samples * depth / 8) };
  });
  const raw = inflate(parts.compressed, passes.reduce((sum, pass) => sum + pass.rows * (1 + pass.lineBytes), 0), name);
  const planes = new Uint16Array(samples * height * width);
  let at = 0;
  for (const { left, top, across, down, columns, rows, lineBytes } of passes) {
    let above: Uint8Array = new Uint8Array(lineBytes);
    for (let row = 0; row < rows; row++, at += 1 + lineBytes) {
      const line = raw.subarray(at + 1, at + 1 + lineBytes);
      if (raw[at] > 4) throw unreadable(name, `a scan line has the unknown filter ${raw[at]}: the file is damaged.`);
      unfilter(raw[at], line, above, Math.ceil(samples * depth / 8));
      for (let column = 0; column < columns; column++) {
        const pixel = (top + row * down) * width + left + column * across;
        for (let s = 0; s < samples; s++) {
          planes[s * height * width + pixel] = sampleAt(line, column * samples + s, depth);
        }
      }
      above = line;
    }
  }
  return planes;
}

/** Inflates in small steps, so that a stream that holds more than the header says is stopped early. */
function inflate(compressed: Uint8Array, size: number, name: string): Uint8Array {
  const short = () =>
    unreadable(name, `its IDAT data is cut off: it holds less than the ${size} bytes that IHDR claims.`);
  if (compressed.length * MAX_EXPANSION < size) throw short();
  const raw = new Uint8Array(size);
  let filled = 0;
  const stream = new Unzlib((chunk) => {
    if (filled + chunk.length > size) {
      throw unreadable(name, `its IDAT data exceeds the ${size} bytes that IHDR claims.`);
    }
    raw.set(chunk, filled);
    filled += chunk.length;
  });
  try {
    for (let at = 0; at < compressed.length && filled < size; at += INFLATE_STEP) {
      stream.push(compressed.subarray(at, at + INFLATE_STEP), at + INFLATE_STEP >= compressed.length);
    }
  } catch (error) {
    throw isHalfstepError(error) ? error : unreadable(name, `its IDAT data is damaged: ${messageOf(error)}.`);
  }
  if (filled < size) throw short();
  return raw;
}

/** Adds back, in place, what the line's filter predicted from the pixels to the left and above. */
function unfilter(filter: number, line: Uint8Array, above: Uint8Array, pixelBytes: number): void {
  if (filter === 0) return;
  for (let i = 0; i < line.length; i++) {
    const left = i < pixelBytes ? 0 : line[i - pixelBytes];
    if (filter === 1) line[i] += left;
    else if (filter === 2) line[i] += above[i];
    else if (filter === 3) line[i] += (left + above[i]) >> 1;
    else line[i] += paeth(left, above[i], i < pixelBytes ? 0 : above[i - pixelBytes]);
  }
}

/** The neighbour that is nearest to left + up - corner. */
function paeth(left: number, up: number, corner: number): number {
  const toLeft = Math.abs(up - corner);
  const toUp = Math.abs(left - corner);
  const toCorner = Math.abs(left + up - 2 * corner);
  return toLeft <= toUp && toLeft <= toCorner ? left : toUp <= toCorner ? up : corner;
}

function sampleAt(line: Uint8Array, index: number, depth: number): number {
  if (depth === 16) return (line[2 * index] << 8) | line[2 * index + 1];
  const bit = index * depth;
  return (line[bit >>> 3] >> (8 - depth - (bit & 7))) & ((1 << depth) - 1);
}
